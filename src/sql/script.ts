// Runs SQL files as psql would with ON_ERROR_STOP.
import { resolve } from 'node:path';
import { DbContextError } from '../errors';
import { realFs as fs } from '../util/runtime';
import { sayOnce } from '../util/log';
import { Pipeline, type ScriptTarget } from './pipeline';
import { meaningOf } from './script-commands';
import { ScriptDatabase } from './script-database';
import { ScriptFile, type ScriptErrorCode } from './script-file';
import { stepsOf, type Step } from './script-steps';

export { copyIn } from './script-copy';
export type { ScriptTarget };

type StepOf<Kind> = Extract<Step, { kind: Kind }>;

/** The text is decoded already and travels as UTF-8, so another encoding would garble it. */
const SETS_ENCODING = /^set\s+(?:session\s+|local\s+)?(?:client_encoding\b|names\s+')/i;
const CHOOSES_LOCALE = /\b(?:lc_collate|lc_ctype|(?:icu_|builtin_)?locale)\b/i;
const COPY_CHUNK = 65_536;

/**
 * Sends the statements of one file to `target`, in order, and stops at the first error. A target
 * that takes batches is left as it was found, in no transaction.
 */
export async function runScript(
  target: ScriptTarget,
  path: string,
  code: ScriptErrorCode,
): Promise<void> {
  const runner = new ScriptRunner(target);
  const file = ScriptFile.read(path, code);
  try {
    // Waiting for the disk after each INSERT would take most of the time. The caller undoes this.
    if (target.batches && target.resetSettings)
      await runner.addOwn('SET synchronous_commit = off', file, 0);
    await runner.add(file, stepsOf(file.text)).finally(() => runner.pipeline.flush());
    if (target.batches) runner.refuseOpenTransaction(file);
  } catch (error) {
    // If this fails too, the connection is gone, and the file's own error is the one to report.
    await target.batches?.client.query('ROLLBACK').catch(() => undefined);
    throw error;
  }
}

/** Puts the steps of any number of files into one pipeline. */
export class ScriptRunner {
  readonly pipeline: Pipeline;
  readonly #target: ScriptTarget;
  readonly #database: ScriptDatabase | undefined;
  /** The files whose `\i` is being followed. */
  readonly #includers: string[] = [];

  constructor(target: ScriptTarget) {
    this.#target = target;
    this.pipeline = new Pipeline(target);
    this.#database = target.resetSettings && new ScriptDatabase();
  }

  /** With `inTransaction`, a block is begun wherever none is open. The caller ends the last one. */
  async add(file: ScriptFile, steps: Iterable<Step>, inTransaction = false): Promise<void> {
    for (const step of steps) {
      if (step.kind === 'crowded-copy') {
        const rule = 'COPY … FROM stdin must end its line, with the rows below it.';
        throw file.problem(step.start, rule);
      } else if (step.kind === 'command') {
        if ((await this.#command(file, step, inTransaction)) === 'quit') return;
      } else if (step.kind === 'statement' || step.kind === 'copy') {
        if (inTransaction && !this.pipeline.inTransaction) {
          await this.addOwn('BEGIN', file, step.start);
        }
        await this.#statement(file, step);
      }
    }
  }

  /** Adds SQL of our own. If it fails, the error names the line at `start`. */
  addOwn(sql: string, file: ScriptFile, start: number): Promise<void> {
    return this.pipeline.addOwn(sql, (error) => file.failure(error, { sql: '', start }));
  }

  refuseOpenTransaction({ path, code }: ScriptFile): void {
    if (!this.pipeline.inTransaction) return;
    throw new DbContextError(code, `${path} leaves a transaction open. End it with COMMIT.`);
  }

  async #statement(file: ScriptFile, step: StepOf<'statement' | 'copy'>): Promise<void> {
    const { sql, start } = step;
    const blame = (error: unknown): Error => file.failure(error, step);
    if (SETS_ENCODING.test(sql)) return;
    if (this.#database?.isLeftOut(sql)) {
      const refusal = this.#database.refusalOf(sql);
      if (refusal) throw file.problem(start, refusal);
      const note = 'CREATE DATABASE is left out, so the context keeps its own locale.';
      if (CHOOSES_LOCALE.test(sql)) sayOnce(file.problem(start, note).message);
      return;
    }
    this.#target.enter?.(file.path, file.lineAt(start));
    if (step.kind === 'statement') return this.pipeline.add(sql, blame);
    await this.pipeline.alone(sql, () => this.#target.copy(sql, chunksOf(step.data)), blame);
  }

  async #command(
    file: ScriptFile,
    { name, args, start, inStatement }: StepOf<'command'>,
    inTransaction: boolean,
  ): Promise<'quit' | void> {
    const meaning = meaningOf(name, args, file.path);
    if (meaning.action === 'skip') return;
    if (meaning.action === 'refuse') throw file.problem(start, meaning.reason);
    if (inStatement) throw file.problem(start, `the statement before \\${name} needs a semicolon.`);

    if (meaning.action === 'connect') {
      const refusal = this.#database
        ? this.#database.connect(meaning.database)
        : '\\connect is not supported here. Dump without --create.';
      if (refusal) throw file.problem(start, refusal);
      return this.addOwn(this.#target.resetSettings?.() ?? '', file, start);
    }
    if (meaning.action !== 'include') return 'quit';

    const { path } = meaning;
    if (!fs.existsSync(path)) {
      const hint = '\\i starts at the working directory, and \\ir at the script.';
      throw file.problem(start, `${path} does not exist. ${hint}`, 'FILE_NOT_FOUND');
    }
    this.#includers.push(resolve(file.path));
    if (this.#includers.includes(path)) throw file.problem(start, `${path} includes itself.`);
    const included = ScriptFile.read(path, file.code);
    await this.add(included, stepsOf(included.text), inTransaction);
    this.#includers.pop();
  }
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
