// Which SQL files a folder holds, and in what order, by the conventions of the common tools.
import fs from 'node:fs';
import { join, resolve } from 'node:path';
import { readTextFile } from '../config/text-file';
import { DbContextError, wrap } from '../errors';
import { findPlan } from './plan';

const SQL = /\.(?:p|pg)?sql$/i;
const CODE = /\.[cm]?[jt]s$/;
/** The numbers that a name starts with: `002_users`, `2024-01-31-users`, `V1_1__users`. */
const VERSION = /^v?(\d+(?:[._-]\d+)*)/i;
/** The one script that counts in a folder per migration: Prisma and Drizzle, Diesel and Hasura. */
const FOLDER_SCRIPTS = ['migration.sql', 'up.sql'];

const collator = new Intl.Collator('en', { numeric: true });

/** The absolute paths of the scripts to run: each file as given, each folder in its own order. */
export function listSqlFiles(paths: readonly string[]): string[] {
  return paths.flatMap((given) => {
    const path = resolve(given);
    if (!fs.existsSync(path)) {
      const hint = /[*?]/.test(given)
        ? 'Patterns are not expanded: name the folder.'
        : `A relative path starts at ${process.cwd()}.`;
      throw new DbContextError('FILE_NOT_FOUND', `No SQL file or folder at ${path}. ${hint}`);
    }
    if (!isFolder(path)) return [path];
    const files = listFolder(path);
    if (files.length === 0) throw nothingToRun(path);
    return files;
  });
}

function listFolder(dir: string): string[] {
  const journal = join(dir, 'meta', '_journal.json');
  if (fs.existsSync(journal)) return listJournal(dir, journal);

  const names = namesIn(dir).sort(byVersion);
  const stems = new Set(names.map(stemOf));
  const forward = names.filter((name) => !isUndo(stemOf(name), stems));
  return inFlywayOrder(forward).flatMap((name) => {
    const path = join(dir, name);
    if (isFolder(path)) return listSubfolder(path, name);
    if (VERSION.test(name) && CODE.test(name)) {
      throw new DbContextError(
        'INVALID_OPTION',
        `${path} is code, and would be left out of a folder of SQL. ` +
          'Give a node-pg-migrate folder as `migrations` itself, or list the SQL files one by one.',
      );
    }
    return SQL.test(name) ? [path] : [];
  });
}

/** A subfolder counts if it is a migration or is numbered, so `archive` and `seeds` do not run. */
function listSubfolder(dir: string, name: string): string[] {
  const script = FOLDER_SCRIPTS.map((file) => join(dir, file)).find((path) => fs.existsSync(path));
  if (script) return [script];
  return VERSION.test(name) ? listFolder(dir) : [];
}

/** Drizzle runs what its journal lists, in that order, and no other file. */
function listJournal(dir: string, journal: string): string[] {
  let tags: string[];
  try {
    const { entries } = JSON.parse(readTextFile(journal, 'INVALID_CONFIG')) as {
      entries?: { tag?: unknown }[];
    };
    if (!Array.isArray(entries) || entries.some((entry) => typeof entry?.tag !== 'string')) {
      throw new Error('it needs a list of "entries", each with a "tag"');
    }
    tags = entries.map((entry) => String(entry.tag));
  } catch (cause) {
    throw wrap('INVALID_CONFIG', `Cannot read Drizzle's journal ${journal}`, cause);
  }
  return tags.map((tag) => {
    const path = join(dir, `${tag}.sql`);
    if (fs.existsSync(path)) return path;
    throw new DbContextError(
      'FILE_NOT_FOUND',
      `${journal} lists "${tag}", but ${path} does not exist. Restore the file or remove the entry.`,
    );
  });
}

function isUndo(stem: string, stems: ReadonlySet<string>): boolean {
  if (/(?:^|\.)(?:down|undo|rollback|revert)$|^\d+\.undo\.|^u\d[\d._]*__/.test(stem)) return true;
  // `3_add_thumbs_down` is a migration, unless the script that it would undo lies beside it.
  const [, base, joint] = /^(.+)([_-])(?:down|undo|rollback|revert)$/.exec(stem) ?? [];
  return base !== undefined && (stems.has(base) || stems.has(`${base}${joint}up`));
}

/** Flyway starts an empty database at its newest baseline, and runs callbacks around the rest. */
function inFlywayOrder(names: string[]): string[] {
  if (!names.some((name) => /^[VB]\d[\d._]*__/.test(name))) return names;
  const matching = (pattern: RegExp): string[] => names.filter((name) => pattern.test(name));
  const baseline = matching(/^B\d[\d._]*__/).slice(-1);
  const isCovered = (name: string): boolean =>
    VERSION.test(name) && baseline.some((base) => compareVersions(name, base.slice(1)) <= 0);
  return [
    ...matching(/^beforeMigrate(?:__|\.)/),
    ...baseline,
    ...matching(/^(?!B\d|(?:before|after)[A-Z])/).filter((name) => !isCovered(name)),
    ...matching(/^afterMigrate(?:__|\.)/),
  ];
}

function byVersion(a: string, b: string): number {
  return compareVersions(a, b) || collator.compare(stemOf(a), stemOf(b)) || (a < b ? -1 : 1);
}

/** 1 before 1.1 before 2 before 10, and names without a number last. */
function compareVersions(a: string, b: string): number {
  const [first, second] = [a, b].map((name) => VERSION.exec(name)?.[1]?.replace(/\D/g, '.'));
  if (first && second) return collator.compare(first, second);
  return Number(!first) - Number(!second);
}

function nothingToRun(dir: string): DbContextError {
  const subfolders = namesIn(dir).filter((name) => isFolder(join(dir, name)));
  let hint = '';
  if (findPlan(dir)) hint = ' It has a plan: use migrate.plan() or seed.sqitch().';
  else if (subfolders.length > 0) hint = ` Name the subfolders to run: ${subfolders.join(', ')}.`;
  return new DbContextError('FILE_NOT_FOUND', `${dir} holds no SQL file to run.${hint}`);
}

function namesIn(dir: string): string[] {
  try {
    return fs.readdirSync(dir).filter((name) => !name.startsWith('.'));
  } catch (cause) {
    throw wrap('FILE_NOT_FOUND', `Cannot read ${dir}`, cause);
  }
}

function stemOf(name: string): string {
  return name.replace(SQL, '').toLowerCase();
}

function isFolder(path: string): boolean {
  return fs.statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}
