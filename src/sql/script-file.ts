// A script's text, and errors that say where in it something failed.
import type { DatabaseError } from 'pg';
import { readTextFile } from '../config/text-file';
import { DbContextError, messageOf, type DbContextErrorCode } from '../errors';
import type { PlacedSql } from './statements';

export type ScriptErrorCode = 'MIGRATION_FAILED' | 'SEED_FAILED';

const LONGEST_MESSAGE = 2000;

export class ScriptFile {
  /** The last answer of `lineAt`. Most questions come in order, and go on from it. */
  #known = { index: 0, line: 1 };

  constructor(
    readonly path: string,
    readonly text: string,
    readonly code: ScriptErrorCode,
  ) {}

  static read(path: string, code: ScriptErrorCode): ScriptFile {
    const file = new ScriptFile(path, readTextFile(path, code), code);
    if (file.text.startsWith('PGDMP')) {
      throw file.problem(0, "this is pg_dump's custom format, not SQL. Dump with --format=plain.");
    }
    const zero = file.text.indexOf('\0');
    if (zero < 0) return file;
    throw file.problem(zero, 'SQL cannot hold a zero byte. Save the file as UTF-8 text.');
  }

  lineAt(index: number): number {
    const from = index < this.#known.index ? { index: 0, line: 1 } : this.#known;
    let { line } = from;
    for (let at = from.index; at < index; at++) if (this.text[at] === '\n') line++;
    this.#known = { index, line };
    return line;
  }

  /** An error about the text at `index`. */
  problem(index: number, message: string, code: DbContextErrorCode = this.code): DbContextError {
    return new DbContextError(code, `${this.path}:${this.lineAt(index)}: ${message}`);
  }

  /** The error to report for one that a statement of this file ended with. */
  failure(thrown: unknown, statement: PlacedSql & { readonly dataStart?: number }): DbContextError {
    const isOurs = thrown instanceof DbContextError;
    const cause = isOurs ? (thrown.cause ?? thrown) : thrown;
    const { line, note } = this.#locate((cause ?? {}) as Partial<DatabaseError>, statement);
    const message = `${this.path}:${line}: ${shorten(messageOf(thrown))}${note}`;
    return new DbContextError(isOurs ? thrown.code : this.code, message, { cause });
  }

  /** The line that an error points at, and what the server says of its context. */
  #locate(
    { position, where = '' }: Partial<DatabaseError>,
    { sql, start, dataStart }: PlacedSql & { readonly dataStart?: number },
  ): { line: number; note: string } {
    const [, row, column] = /^COPY .+?, line (\d+)(?:, column (.+?): |:|$)/m.exec(where) ?? [];
    if (dataStart !== undefined && row) {
      const line = this.lineAt(dataStart) + Number(row) - 1;
      return { line, note: column ? `\n  In column ${column}.` : '' };
    }
    const note = where ? `\n  ${shorten(where).replaceAll('\n', '\n  ')}` : '';
    return { line: this.lineAt(start + indexOfPosition(sql, position)), note };
  }
}

/** The index in `sql` of an error's position. PostgreSQL counts code points, from 1. */
export function indexOfPosition(sql: string, position: string | undefined): number {
  let index = 0;
  let before = Number(position ?? 1) - 1;
  for (const character of sql) {
    if (before-- <= 0) break;
    index += character.length;
  }
  return index;
}

/** The message about an unclosed quote repeats the rest of the file. */
function shorten(message: string): string {
  return message.length > LONGEST_MESSAGE ? `${message.slice(0, LONGEST_MESSAGE)}…` : message;
}
