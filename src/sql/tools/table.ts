// How each migration tool finds, orders and runs its SQL files. docs/migrations.md has the same table.
import { basename, dirname } from 'node:path';
import { realFs as fs } from '../../util/runtime';
import { Folder, SQL, VERSION, byBytes, byNumbers } from '../folder';
import type { ScriptFile } from '../script-file';
import { hasJournal, listJournal } from './drizzle';
import { FLYWAY_VERSIONED, listFlyway, replacePlaceholders, scriptSetting } from './flyway';
import { GOOSE_NO_TRANSACTION, GOOSE_UP, replaceVariables } from './goose';

/** How a tool runs the files that it has listed. */
export interface Rules {
  /** What one transaction covers. */
  readonly transaction: 'statement' | 'file' | 'all files';
  /** What is undone after each file. */
  readonly resets: 'nothing' | 'search path' | 'settings' | 'session';
  /** Whether a file asks to run without a transaction. `mark` is the comment that opens a section. */
  optsOut?(file: ScriptFile, mark: string): boolean;
  /**
   * Given if the tool fails on a statement that refuses a transaction, until the file opts out in
   * this way. Under any other tool, such a file runs a statement at a time.
   */
  readonly howToOptOut?: string;
  /** The file's text, with the values that the tool would put into it. */
  expand?(file: ScriptFile): string;
  /** The table in which the tool records what it has run. We do not create it. */
  readonly history?: { readonly table: string; readonly columns: string };
}

export interface Tool extends Rules {
  readonly name: string;
  /** A comment in a file by which the tool is known, also when the file is named by itself. */
  readonly mark?: RegExp;
  /** Whether the layout is the tool's. */
  claims?(folder: Folder): boolean;
  /** The paths of the scripts, in the order in which the tool runs them. */
  list(folder: Folder): string[];
}

/** For files that no tool claims: each is run as by psql. */
export const PLAIN: Rules = { transaction: 'statement', resets: 'session' };

const UP_OR_DOWN = /^\d+_.*\.(?:up|down)\.\w+$/;
const SHIFT_NAME = /^\d{5}_/;

const byNumber = (a: string, b: string): number =>
  byNumbers(/^\d+/.exec(a) ?? [], /^\d+/.exec(b) ?? []);
const dieselVersion = (name: string): string => name.replace(/_.*|-/g, '');
const numberedFolders = (folder: Folder): Folder[] =>
  folder.folders.filter((name) => VERSION.test(name)).map((name) => folder.inside(name));
const paths = (folder: Folder, names: string[], script = ''): string[] =>
  names.map((name) => folder.at(name, script));

/** Whether subfolders hold this script, and no numbered SQL is laid out in another way. */
function hasOnlyFoldersWith(folder: Folder, script: string): boolean {
  return (
    folder.foldersWith(script).length > 0 &&
    folder.numberedSql.length === 0 &&
    numberedFolders(folder).every(
      ({ files }) => files.includes(script) || !files.some((name) => SQL.test(name)),
    )
  );
}

/** A migration is a file, or a folder's index.js, or else its index.sql. */
function shiftScript(folder: Folder, name: string): string | undefined {
  if (folder.files.includes(name)) return folder.at(name);
  const index = ['index.js', 'index.sql'].find((file) => folder.inside(name).files.includes(file));
  return index && folder.at(name, index);
}

/** The first that claims a folder has it. */
export const TOOLS: readonly Tool[] = [
  {
    name: 'Drizzle',
    claims: (folder) =>
      hasJournal(folder) ||
      (hasOnlyFoldersWith(folder, 'migration.sql') &&
        folder.foldersWith('snapshot.json').length > 0),
    list: (folder) =>
      hasJournal(folder)
        ? listJournal(folder)
        : paths(folder, folder.foldersWith('migration.sql'), 'migration.sql'),
    transaction: 'all files',
    resets: 'nothing',
    history: {
      table: 'drizzle.__drizzle_migrations',
      columns: 'id serial PRIMARY KEY, hash text, created_at bigint',
    },
  },
  {
    name: 'Prisma',
    claims: (folder) =>
      folder.files.includes('migration_lock.toml') || hasOnlyFoldersWith(folder, 'migration.sql'),
    list: (folder) => paths(folder, folder.foldersWith('migration.sql'), 'migration.sql'),
    transaction: 'file',
    resets: 'nothing',
    history: {
      table: '_prisma_migrations',
      columns:
        'id varchar(36) PRIMARY KEY, checksum varchar(64), finished_at timestamptz, migration_name varchar(255), ' +
        'logs text, rolled_back_at timestamptz, started_at timestamptz, applied_steps_count int',
    },
  },
  {
    name: 'Diesel',
    // Other folders have an up.sql too, so this takes one more sign of Diesel.
    claims: (folder) =>
      hasOnlyFoldersWith(folder, 'up.sql') &&
      (folder.folders.some((name) => /^\d{14}/.test(dieselVersion(name))) ||
        folder.foldersWith('metadata.toml').length > 0 ||
        fs.existsSync(folder.at('..', 'diesel.toml'))),
    list: (folder) =>
      paths(
        folder,
        folder.foldersWith('up.sql').sort((a, b) => byBytes(dieselVersion(a), dieselVersion(b))),
        'up.sql',
      ),
    transaction: 'file',
    optsOut({ path }) {
      const folder = new Folder(dirname(path));
      // Diesel also takes a metadata.toml without this key for an opt-out.
      return (
        folder.files.includes('metadata.toml') &&
        !/^\s*run_in_transaction\s*=\s*true\b/m.test(folder.read('metadata.toml'))
      );
    },
    howToOptOut: 'put "run_in_transaction = false" in a metadata.toml beside it',
    resets: 'search path',
    history: {
      table: '__diesel_schema_migrations',
      columns: 'version varchar(50) PRIMARY KEY, run_on timestamp DEFAULT now()',
    },
  },
  {
    name: 'goose',
    mark: GOOSE_UP,
    list: (folder) => paths(folder, folder.filesLike(/^\d+_.*\.sql$/).sort(byNumber)),
    transaction: 'file',
    optsOut: ({ text }) => GOOSE_NO_TRANSACTION.test(text),
    howToOptOut: 'add the line "-- +goose NO TRANSACTION"',
    expand: replaceVariables,
    resets: 'nothing',
    history: {
      table: 'goose_db_version',
      columns:
        'id serial PRIMARY KEY, version_id bigint, is_applied boolean, tstamp timestamp DEFAULT now()',
    },
  },
  {
    name: 'dbmate',
    mark: /^--\s*migrate:up(?:\s|$)/m,
    list: (folder) => paths(folder, folder.filesLike(/^\d.*\.sql$/)),
    transaction: 'file',
    optsOut: (_, mark) => /\stransaction:false(?:\s|$)/.test(mark),
    howToOptOut: 'write "-- migrate:up transaction:false"',
    resets: 'nothing',
    history: { table: 'schema_migrations', columns: 'version varchar PRIMARY KEY' },
  },
  {
    name: 'golang-migrate',
    claims: (folder) =>
      folder.numberedSql.length > 0 &&
      folder.numberedSql.every((name) => UP_OR_DOWN.test(name)) &&
      numberedFolders(folder).length === 0,
    list: (folder) => paths(folder, folder.filesLike(/^\d+_.*\.up\.(?:p|pg)?sql$/).sort(byNumber)),
    transaction: 'file',
    resets: 'nothing',
    history: { table: 'schema_migrations', columns: 'version bigint PRIMARY KEY, dirty boolean' },
  },
  {
    name: 'Flyway',
    claims: (folder) =>
      !folder.numberedSql.some((name) => /^\d/.test(name)) &&
      [folder, ...numberedFolders(folder)].some(
        (place) => place.filesLike(FLYWAY_VERSIONED).length > 0,
      ),
    list: listFlyway,
    transaction: 'file',
    optsOut: ({ path }) => scriptSetting(path, 'executeInTransaction') === 'false',
    expand: replacePlaceholders,
    resets: 'search path',
    history: {
      table: 'flyway_schema_history',
      columns:
        'installed_rank int PRIMARY KEY, version text, description text, type text, script text, ' +
        'checksum int, installed_by text, installed_on timestamp, execution_time int, success boolean',
    },
  },
  {
    name: 'Supabase',
    claims: ({ path }) => basename(path) === 'migrations' && basename(dirname(path)) === 'supabase',
    list: (folder) => paths(folder, folder.filesLike(/^\d+_.*\.sql$/)),
    transaction: 'file',
    resets: 'settings',
    history: {
      table: 'supabase_migrations.schema_migrations',
      columns: 'version text PRIMARY KEY, statements text[], name text',
    },
  },
  {
    name: 'postgres-shift',
    claims: (folder) =>
      folder.folders.some((name) => SHIFT_NAME.test(name) && shiftScript(folder, name)),
    list: (folder) =>
      [...folder.folders, ...folder.files]
        .filter((name) => SHIFT_NAME.test(name))
        .sort(byBytes)
        .flatMap((name) => shiftScript(folder, name) ?? [])
        .filter((path) => SQL.test(path)),
    transaction: 'all files',
    resets: 'nothing',
    history: {
      table: 'migrations',
      columns: 'migration_id serial PRIMARY KEY, created_at timestamptz DEFAULT now(), name text',
    },
  },
];

/** The tool whose comments the text has. */
export function toolOfText(text: string): Tool | undefined {
  return TOOLS.find(({ mark }) => mark?.test(text));
}

export function toolOfFolder(folder: Folder): Tool | undefined {
  const text = folder.sample();
  return TOOLS.find((tool) => tool.mark?.test(text) || tool.claims?.(folder));
}
