import { resolve } from 'node:path';
import type { MigrationSource, Migrations, RunnerMigrations } from '../config/options';
import type { Settings } from '../config/settings';
import { listSqlFiles } from '../sql/files';
import { readPlan } from '../sql/plan';
import { commandMigrator } from './command';
import { functionMigrator } from './function';
import type { Migrator } from './job';
import { runnerMigrator } from './runner';
import { scriptMigrator } from './scripts';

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
