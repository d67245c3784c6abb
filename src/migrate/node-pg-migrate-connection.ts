// The connection that node-pg-migrate is given.
//
// Its runner first calls a file's `up`, which gathers SQL, and then sends that SQL step by step
// without reading the results. So the steps are only queued here, and go together at the COMMIT.
import type { Client, DatabaseError, QueryConfig, QueryResult } from 'pg';
import { DbContextError, messageOf } from '../errors';
import type { Blame } from '../sql/pipeline';
import { ScriptRunner } from '../sql/script';
import { ScriptFile, indexOfPosition } from '../sql/script-file';
import { stepsOf } from '../sql/script-steps';
import { statementsOf, withoutConcurrently } from '../sql/statements';
import { redactSql } from '../util/redact';
import type { MigrationJob } from './job';
import { EMPTIES_SEARCH_PATH, plainQuery, resetSql, targetOf } from './session';

const RUNNER_CONTROL = /^(?:BEGIN|COMMIT|ROLLBACK);?$/;
/** The last step of each file. */
const RECORDS_FILE = /^INSERT INTO ".+"\.".+" \(name, run_on\) VALUES \('.*', NOW\(\)\);$/;

/** Points at the failing place, as psql does. */
function excerpt(sql: string, error: unknown): string {
  const position = (error as Partial<DatabaseError> | undefined)?.position;
  if (!position || !sql) return '';
  const index = indexOfPosition(sql, position);
  const start = Math.max(sql.slice(0, index).lastIndexOf('\n') + 1, index - 60);
  const line = redactSql(`${sql.slice(start).split('\n')[0]}`.slice(0, 120));
  return `\n    ${line}\n    ${' '.repeat(index - start)}^`;
}

export class RunnerConnection {
  /** The file that is being loaded or run. Before the first, it is their folder. */
  file: string;
  /** For `pgm.db`, whose caller does read the results. */
  readonly db = {
    query: (config: string | QueryConfig, values?: unknown[]): Promise<QueryResult> =>
      this.#confined(plainQuery(config, values)),
    select: async (config: string | QueryConfig, values?: unknown[]): Promise<unknown[]> =>
      (await this.db.query(config, values)).rows,
  };
  readonly #job: MigrationJob;
  readonly #client: Client;
  readonly #scripts: ScriptRunner;
  readonly #begun: string[] = [];
  #state: 'preparing' | 'in a file' | 'between files' = 'preparing';
  #isDump = false;
  #lastFailure: { error: unknown; sql: string } | undefined;

  constructor(job: MigrationJob, client: Client, dir: string) {
    this.#job = job;
    this.#client = client;
    this.#scripts = new ScriptRunner(targetOf(job, client));
    this.file = dir;
  }

  /** Call before a file's `up`. */
  begin(file: string): void {
    Object.assign(this.#job.confiner, { file, line: undefined });
    this.file = file;
    this.#begun.push(file);
    this.#state = 'in a file';
    this.#isDump = false;
  }

  /** Calls `run`, and makes sure that an error names its file. */
  async during(run: () => Promise<unknown>): Promise<void> {
    try {
      await run().finally(() => this.#scripts.pipeline.flush());
    } catch (thrown) {
      const wrapped = /^Error loading migration files/.test(messageOf(thrown));
      const error = wrapped ? ((thrown as Error).cause ?? thrown) : thrown;
      throw this.#blame('')(error);
    }
  }

  /** What the runner calls. */
  async query(config: string | QueryConfig, values?: unknown[]): Promise<unknown> {
    const query = plainQuery(config, values);
    const { text } = query;
    const { pipeline } = this.#scripts;
    if (RUNNER_CONTROL.test(text)) await pipeline.addOwn(text, this.#blame(text));
    else if (this.#state === 'preparing') return this.#client.query(query);
    else if (this.#state === 'between files') return this.#confined(query);
    else if (!RECORDS_FILE.test(text)) return this.#addStep(text);
    else {
      const reset = resetSql(this.#job, this.#isDump ? 'settings' : 'nothing');
      await pipeline.addOwn(`${reset}; ${text}`, this.#blame(''));
      this.#state = 'between files';
    }
    // The next file's code may look at the database through a connection of its own.
    if (!pipeline.inTransaction) await pipeline.flush();
  }

  async #addStep(text: string): Promise<unknown> {
    const { pipeline } = this.#scripts;
    const isDump = EMPTIES_SEARCH_PATH.test(text);
    this.#isDump ||= isDump;
    const source = /\.sql$/i.test(this.file)
      ? ScriptFile.read(this.file, 'MIGRATION_FAILED')
      : undefined;
    if (source && isDump) return this.#scripts.add(source, stepsOf(source.text));

    const statements = statementsOf(text);
    // The server gives several statements in one query a transaction of their own.
    if (statements.length > 1 && !pipeline.inTransaction) return this.#confined({ text });
    // pgm.sql() may have added a semicolon.
    const offset = source?.text.indexOf(text.slice(0, -1)) ?? -1;
    for (const { sql, start } of statements) {
      const lineAt = (index: number): number | undefined =>
        offset < 0 ? undefined : source?.lineAt(offset + start + index);
      this.#job.confiner.line = lineAt(0);
      await pipeline.add(sql, this.#blame(sql, lineAt));
    }
    this.#job.confiner.line = undefined;
  }

  /** The caller may catch the error, so it stays as the server gave it until the run has failed. */
  #confined(query: QueryConfig): Promise<QueryResult> {
    const { pipeline } = this.#scripts;
    const text = pipeline.inTransaction ? query.text : withoutConcurrently(query.text);
    const send = (sent: QueryConfig): Promise<QueryResult> => this.#client.query(sent);
    return pipeline.alone(
      text,
      () => this.#job.confiner.query(send, { ...query, text }),
      (error) => {
        this.#lastFailure = { error, sql: query.text };
        return error as Error;
      },
    );
  }

  #blame(sql: string, lineAt?: (index: number) => number | undefined): Blame {
    const { file } = this;
    return (error) => {
      const isOurs = error instanceof DbContextError;
      // It may name an earlier file, whose statement was still queued.
      if (isOurs && [file, ...this.#begun].some((known) => error.message.includes(known)))
        return error;
      const cause = isOurs ? (error.cause ?? error) : error;
      const line = lineAt?.(indexOfPosition(sql, (cause as Partial<DatabaseError>).position));
      const failure = this.#lastFailure;
      const place = excerpt(failure && failure.error === error ? failure.sql : sql, error);
      const message = `${file}${line ? `:${line}` : ''}: ${messageOf(error)}${place}`;
      return new DbContextError(isOurs ? error.code : 'MIGRATION_FAILED', message, { cause });
    };
  }
}
