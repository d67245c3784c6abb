import { resolve } from 'node:path';
import type { MigrationSource, Migrations, RunnerMigrations } from '../config/options';
import type { Settings } from '../config/settings';
import { textList } from '../config/validate';
import { DbContextError } from '../errors';
import { listSqlFiles } from '../sql/files';
import { readPlan } from '../sql/plan';
import { commandMigrator } from './command';
import { functionMigrator } from './function';
import type { Migrator } from './job';
import { runnerMigrator } from './runner';
import { scriptMigrator } from './scripts';

function source(tool: MigrationSource['tool'], value: string | readonly string[]): MigrationSource {
  const args = textList(`migrate.${tool}()`, value);
  if (args.length > 0) return { tool, args };
  throw new DbContextError('INVALID_OPTION', `migrate.${tool}() was given an empty array.`);
}

/** Values for the `migrations` option, for projects that do not use node-pg-migrate. */
export const migrate = {
  /** SQL files, or folders of them in natural order: also Prisma's, Drizzle's and pg_dump's. */
  sql: (paths: string | readonly string[]): MigrationSource => source('sql', paths),
  /** The deploy scripts of the sqitch.plan, launchql.plan or pgpm.plan in `dir`. */
  plan: (dir: string): MigrationSource => source('plan', dir),
  /**
   * A program, run without a shell and with the suite's login in `DATABASE_URL` and `PG*`.
   * @example migrate.command(['knex', 'migrate:latest'])
   */
  command: (argv: readonly string[]): MigrationSource => source('command', argv),
};

function isSource(migrations: Migrations): migrations is MigrationSource {
  return typeof migrations === 'object' && !('dir' in migrations);
}

/** Fails at once for a folder that is not there. */
export function migratorFor({ migrations, base, root }: Settings): Migrator {
  if (migrations === false) return { identity: false, history: [], run: () => Promise.resolve() };
  if (typeof migrations === 'function') return functionMigrator(migrations);
  if (typeof migrations === 'string') return runnerMigrator({ dir: migrations }, base.migrations);
  if (!isSource(migrations)) return runnerMigrator(migrations as RunnerMigrations, base.migrations);

  const { tool, args } = migrations;
  if (tool === 'command') return commandMigrator(args, base.migrations, root);
  const paths = args.map((path) => resolve(base.migrations, path));
  return scriptMigrator({ tool, paths }, () =>
    tool === 'plan' ? readPlan(paths[0] as string) : { scripts: listSqlFiles(paths) },
  );
}
