// Runs a SQL file as psql would with ON_ERROR_STOP, and says where in the file it failed.
import fs from 'node:fs';
import { resolve } from 'node:path';
import type { DatabaseError } from 'pg';
import { readTextFile } from '../config/text-file';
import { DbContextError, messageOf } from '../errors';
import { loadParser } from './parser';
import { meaningOf } from './script-commands';
import { stepsOf, type Step } from './script-steps';

export { copyIn } from './script-copy';

/** Where a script's statements go. An error's `position` must count in the `sql` that was given. */
export interface ScriptTarget {
  query(sql: string): Promise<unknown>;
  copy(sql: string, data: Iterable<string | Buffer>): Promise<void>;
}

type ScriptErrorCode = 'MIGRATION_FAILED' | 'SEED_FAILED';
type SqlStep = Extract<Step, { sql: string }>;
/** The server's errors have the first two, and libpg-query's the third. */
type Located = Partial<Pick<DatabaseError, 'position' | 'where'>> & {
  sqlDetails?: { cursorPosition: number };
};

/** The text is decoded already and travels as UTF-8, so another encoding would garble it. */
const SETS_ENCODING = /^set\s+(?:session\s+|local\s+)?(?:client_encoding\b|names\s+')/i;
const COPY_CHUNK = 65_536;
const LONGEST_MESSAGE = 2000;

/** Sends the statements of one file to `target`, one by one, and stops at the first error. */
export async function runScript(
  target: ScriptTarget,
  path: string,
  code: ScriptErrorCode,
): Promise<void> {
  await run(target, path, code, []);
}

async function run(
  target: ScriptTarget,
  path: string,
  code: ScriptErrorCode,
  includers: readonly string[],
): Promise<void> {
  const text = readTextFile(path, code);
  const problem = (index: number, message: string, as = code as DbContextError['code']): Error =>
    new DbContextError(as, `${path}:${lineAt(text, index)}: ${message}`);

  if (text.startsWith('PGDMP')) {
    throw problem(0, "this is pg_dump's custom format, not SQL. Dump with --format=plain.");
  }
  if (text.includes('\0')) {
    throw problem(text.indexOf('\0'), 'SQL cannot hold a zero byte. Save the file as UTF-8 text.');
  }

  const parser = await loadParser();
  for (const step of stepsOf(parser, text)) {
    if (step.kind === 'crowded-copy') {
      throw problem(step.start, 'COPY … FROM stdin must end its line, with the rows below it.');
    } else if (step.kind === 'command') {
      const meaning = meaningOf(step.name, step.args, path);
      if (meaning.action === 'skip') continue;
      if (meaning.action === 'refuse') throw problem(step.start, meaning.reason);
      if (step.inStatement) {
        throw problem(step.start, `the statement before \\${step.name} needs a semicolon.`);
      }
      if (meaning.action !== 'include') return;

      const chain = [...includers, resolve(path)];
      if (chain.includes(meaning.path)) {
        throw problem(step.start, `${meaning.path} includes itself.`);
      }
      if (!fs.existsSync(meaning.path)) {
        const hint = '\\i starts at the working directory, and \\ir at the script.';
        throw problem(step.start, `${meaning.path} does not exist. ${hint}`, 'FILE_NOT_FOUND');
      }
      await run(target, meaning.path, code, chain);
    } else {
      try {
        if (step.kind === 'copy') await target.copy(step.sql, chunksOf(step.data));
        else if (step.kind === 'unscannable') {
          // Only the parser says what the scanner objects to, and where.
          parser.parseSync(step.sql);
          throw new Error('this statement cannot be read as SQL.');
        } else if (!SETS_ENCODING.test(step.sql)) await target.query(step.sql);
      } catch (cause) {
        const { line, note } = locate(cause, step, text);
        throw new DbContextError(
          cause instanceof DbContextError ? cause.code : code,
          `${path}:${line}: ${shorten(messageOf(cause))}${note}`,
          { cause: cause instanceof DbContextError ? (cause.cause ?? cause) : cause },
        );
      }
    }
  }
}

/** The line that an error points at, and what the server says of its context. */
function locate(error: unknown, step: SqlStep, text: string): { line: number; note: string } {
  const original = error instanceof DbContextError ? error.cause : error;
  const { position, where, sqlDetails } = (original ?? {}) as Located;

  const [, row, column] = /^COPY .+?, line (\d+)(?:, column (.+?): |:|$)/m.exec(where ?? '') ?? [];
  if (step.kind === 'copy' && row) {
    const line = lineAt(text, step.dataStart) + Number(row) - 1;
    return { line, note: column ? `\n  In column ${column}.` : '' };
  }

  // PostgreSQL counts code points, and JavaScript counts UTF-16 units.
  let index = 0;
  let before = position ? Number(position) - 1 : (sqlDetails?.cursorPosition ?? 0);
  for (const character of step.sql) {
    if (before-- <= 0) break;
    index += character.length;
  }
  const note = where ? `\n  ${shorten(where).replaceAll('\n', '\n  ')}` : '';
  return { line: lineAt(text, step.start + index), note };
}

function lineAt(text: string, index: number): number {
  let line = 1;
  for (let at = text.indexOf('\n'); at >= 0 && at < index; at = text.indexOf('\n', at + 1)) line++;
  return line;
}

/** The message about an unclosed quote repeats the rest of the file. */
function shorten(message: string): string {
  return message.length > LONGEST_MESSAGE ? `${message.slice(0, LONGEST_MESSAGE)}…` : message;
}

/** Whole lines, so that no character is cut in two. */
function chunksOf(data: string): string[] {
  const chunks: string[] = [];
  for (let at = 0; at < data.length;) {
    const end = data.indexOf('\n', at + COPY_CHUNK) + 1 || data.length;
    chunks.push(data.slice(at, end));
    at = end;
  }
  return chunks;
}
