// Migrates with SQL files.
import { DbContextError, SQLSTATE, codeOf } from '../errors';
import { runScript } from '../sql/script';
import { USUAL_HISTORY, sessionSettings, withClient, type Migrator } from './job';

export interface Scripts {
  readonly scripts: readonly string[];
  readonly extensions?: readonly string[];
}

/** Each file starts with a clean session, as it would under psql. */
export function scriptMigrator(identity: unknown, list: () => Scripts): Migrator {
  return {
    identity,
    history: USUAL_HISTORY,
    async run(job) {
      const { confiner } = job;
      const { scripts, extensions } = list();
      await confiner.provisions.provide({ extensions });
      await withClient(job, async (client) => {
        for (const path of scripts) {
          confiner.file = path;
          await runScript(confiner.target(client), path, 'MIGRATION_FAILED');
          await client.query('DISCARD ALL').catch((cause) => {
            if (codeOf(cause) !== SQLSTATE.activeTransaction) throw cause;
            const message = `${path} leaves a transaction open. End it with COMMIT.`;
            throw new DbContextError('MIGRATION_FAILED', message, { cause });
          });
          await client.query(`${confiner.resetSettings}; ${sessionSettings(job.timeout)}`);
        }
      });
    },
  };
}
