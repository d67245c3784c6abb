// Runs SQL files on a TestClient's connection.
import type { ClientBase, QueryConfig, QueryResult } from 'pg';
import { DbContextError } from '../errors';
import { runScript, type ScriptTarget } from '../sql/script';
import { copyIn } from '../sql/script-copy';
import type { Connection } from './connection';
import type { Platform, Prepare, Send } from './platform';

/** The part of a Confiner that a client needs, to keep SQL files inside the context. */
export interface FileConfiner {
  /** The file whose SQL is running. */
  file: string | undefined;
  line: number | undefined;
  /** SQL: undoes a file's settings. */
  readonly resetSettings: string;
  readonly provisions: { provide(needs: { extensions: readonly string[] }): Promise<void> };
  query(send: Send, query: QueryConfig): Promise<QueryResult>;
  prepare: Prepare;
  target(client: ClientBase): Pick<ScriptTarget, 'copy'>;
  /** Called after each file. */
  finish(): void;
}

/** Runs files as they are written, for a process that has no admin connection. */
export function unconfined(): FileConfiner {
  return {
    file: undefined,
    line: undefined,
    resetSettings: 'RESET ALL',
    provisions: {
      async provide({ extensions }) {
        if (extensions.length === 0) return;
        throw new DbContextError(
          'EXTENSION_FAILED',
          `This client has no admin to install ${extensions.join(', ')}. Use the "extensions" option.`,
        );
      },
    },
    query: (send, query) => send(query),
    prepare: async (text) => ({ text, explain: (error) => error }),
    target: (client) => ({ copy: (sql, data) => copyIn(client, sql, data) }),
    finish: () => undefined,
  };
}

/** Each file starts with the session's own settings, and must end any transaction that it begins. */
export async function runSqlFiles(
  connection: Connection,
  confiner: FileConfiner,
  platform: Platform,
  files: readonly string[],
): Promise<void> {
  const send: Send = (query) => connection.query(query);
  const through = (send: Send): Omit<ScriptTarget, 'copy'> => ({
    query: (text) => platform.run({ text }, send, (query) => confiner.query(send, query)),
    enter: (file, line) => Object.assign(confiner, { file, line }),
    resetSettings: () => confiner.resetSettings,
  });
  /** Each statement gets the client's context, and cannot end the test's transaction. */
  const runOneByOne = (path: string): Promise<void> => {
    const copy: ScriptTarget['copy'] = (sql, data) =>
      connection.guarded((client) => confiner.target(client).copy(sql, data));
    return runScript({ ...through(send), copy }, path, 'SEED_FAILED');
  };
  const runInBatches = (path: string): Promise<void> =>
    connection.guarded((client) => {
      const prepare: Prepare = (sql) => platform.prepare(sql, (text) => confiner.prepare(text));
      const target = {
        ...through((query) => client.query(query)),
        copy: confiner.target(client).copy,
        batches: { client, prepare },
      };
      return runScript(target, path, 'SEED_FAILED');
    });

  for (const path of files) {
    const wasOpen = connection.inOwnTransaction;
    const leftOpen = (): boolean => connection.inOwnTransaction && !wasOpen;
    try {
      await (connection.isPlain ? runInBatches(path) : runOneByOne(path));
      confiner.finish();
      if (leftOpen()) {
        const message = `${path} leaves a transaction open. End it with COMMIT.`;
        throw new DbContextError('SEED_FAILED', message);
      }
    } catch (error) {
      // The file's own error is the one to report.
      if (leftOpen()) await send({ text: 'ROLLBACK' }).catch(() => undefined);
      await send({ text: confiner.resetSettings }).catch(() => undefined);
      throw error;
    }
    await send({ text: confiner.resetSettings });
  }
}
