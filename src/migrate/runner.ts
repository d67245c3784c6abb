// Migrates with node-pg-migrate.
import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Client, DatabaseError, QueryConfig } from 'pg';
import type { RunnerMigrations } from '../config/options';
import { readTextFile } from '../config/text-file';
import { DbContextError, messageOf } from '../errors';
import { redactSql } from '../util/redact';
import { nativeRequire } from '../util/runtime';
import { withClient, type MigrationJob, type Migrator } from './job';
import { ModuleLoader } from './modules';

interface Unit {
  readonly id: string;
  readonly filePaths: readonly string[];
  readonly actions: { up?: unknown };
}
type Loader = (paths: string[]) => Promise<Unit[]>;
interface Strategy {
  readonly extensions: readonly string[];
  readonly loader: string | Loader;
}

/** These would lead out of the suite's schema, or to another server. */
const OURS = ['databaseUrl', 'dbClient', 'direction', 'noLock'];
const SCHEMA_OPTIONS = ['schema', 'createSchema', 'migrationsSchema', 'createMigrationsSchema'];
const CODE = ['.js', '.ts', '.cjs', '.mjs', '.cts', '.mts'];

/** Points at the failing place, as psql does. */
function excerpt(sql: string, error: unknown): string {
  const position = Number((error as DatabaseError).position);
  if (!position) return '';
  const before = Array.from(sql)
    .slice(0, position - 1)
    .join('');
  const start = Math.max(before.lastIndexOf('\n') + 1, before.length - 60);
  const line = redactSql(`${sql.slice(start).split('\n')[0]}`.slice(0, 120));
  return `\n    ${line}\n    ${' '.repeat(before.length - start)}^`;
}

/** Loaders that read each file in our way, and tell `enter` which file is being loaded or run. */
function strategies(
  given: readonly Strategy[],
  modules: ModuleLoader,
  enter: (path: string) => void,
): Strategy[] {
  const each =
    (load: (path: string) => unknown): Loader =>
    async (paths) => {
      const units: Unit[] = [];
      for (const id of paths) {
        enter(id);
        units.push({ id, filePaths: [id], actions: (await load(id)) as Unit['actions'] });
      }
      return units;
    };
  const loaders: Record<string, Loader> = {
    default: each((path) => modules.load(path)),
    legacySql: each((path) =>
      nativeRequire('node-pg-migrate/sqlMigration').getActions(
        readTextFile(path, 'MIGRATION_FAILED'),
      ),
    ),
    sql: (paths) => nativeRequire('node-pg-migrate/migrationLoader').builtInLoaders.sql(paths),
  };
  const announce = (unit: Unit): Unit => {
    const { up } = unit.actions;
    const announced = (...args: unknown[]): unknown => {
      enter(unit.filePaths[0] ?? unit.id);
      if (typeof up !== 'function') throw new Error('it exports no "up" function');
      return up(...args);
    };
    // The runner passes a callback to a function that has two parameters.
    Object.defineProperty(announced, 'length', { value: (up as { length?: number })?.length });
    return { ...unit, actions: Object.create(unit.actions, { up: { value: announced } }) };
  };
  const usual = [
    { extensions: ['.sql'], loader: 'legacySql' },
    { extensions: CODE, loader: 'default' },
  ];
  return [...given, ...usual].map(({ extensions, loader }) => {
    const load = typeof loader === 'string' ? loaders[loader] : loader;
    if (!load) return { extensions, loader };
    return { extensions, loader: async (paths) => (await load(paths)).map(announce) };
  });
}

async function run(options: RunnerMigrations, job: MigrationJob): Promise<void> {
  const { confiner } = job;
  const { schema } = confiner.provisions;
  const ignored = schema ? [...OURS, ...SCHEMA_OPTIONS] : OURS;
  const given = Object.fromEntries(
    Object.entries(options).filter(([name]) => !ignored.includes(name)),
  );
  const modules = new ModuleLoader(String(options.dir), {
    tsconfigPaths: options.tsconfigPaths as boolean,
  });
  let failure: { error: unknown; sql: string } | undefined;

  const migrate = async (client: Client): Promise<void> => {
    const query = async (config: string | QueryConfig, values?: unknown[]): Promise<unknown> => {
      const full = typeof config === 'string' ? { text: config, values } : { values, ...config };
      try {
        // The runner's own SQL, before the first file and after each, needs no change.
        const isOwn = !confiner.file || full.text.startsWith(`INSERT INTO "${schema}".`);
        return await (isOwn
          ? client.query(full)
          : confiner.query((sent) => client.query(sent), full));
      } catch (error) {
        failure = { error, sql: full.text };
        throw error;
      }
    };
    let file: string | undefined;
    try {
      await nativeRequire('node-pg-migrate').runner({
        migrationsTable: 'pgmigrations',
        log: () => undefined,
        ...given,
        ...(schema && { migrationsSchema: schema }),
        migrationLoaderStrategies: strategies(
          (options.migrationLoaderStrategies ?? []) as Strategy[],
          modules,
          (path) => (file = confiner.file = path),
        ),
        dbClient: { query },
        direction: 'up',
        // Its lock covers the whole database, so suites would wait for each other.
        noLock: true,
      });
    } catch (thrown) {
      const wrapped = /^Error loading migration files/.test(messageOf(thrown));
      const error = wrapped ? ((thrown as Error).cause ?? thrown) : thrown;
      const ours = error instanceof DbContextError;
      if (ours && file && error.message.includes(file)) throw error;
      const place = failure && failure.error === error ? excerpt(failure.sql, error) : '';
      const message = `${file ?? options.dir}: ${messageOf(error)}${place}`;
      throw new DbContextError(ours ? error.code : 'MIGRATION_FAILED', message, {
        cause: ours ? (error.cause ?? error) : error,
      });
    }
  };
  await modules.watching(() => withClient(job, migrate));
  for (const [path, stamp] of modules.stamps) job.stamps.set(path, stamp);
}

export function runnerMigrator(given: RunnerMigrations, base: string): Migrator {
  const dirs = [given.dir].flat().map((dir) => resolve(base, dir));
  const missing =
    !given.useGlob && dirs.find((dir) => !existsSync(dir) || !statSync(dir).isDirectory());
  if (missing) {
    throw new DbContextError(
      'FILE_NOT_FOUND',
      `There is no migrations folder at ${missing}. Correct the "migrations" option, use ` +
        'migrate.sql() for a file, or set it to false.',
    );
  }
  const options = { ...given, dir: dirs.length === 1 ? (dirs[0] as string) : dirs };
  return {
    identity: options,
    history: [options.migrationsTable ?? 'pgmigrations'],
    run: (job) => run(options, job),
  };
}
