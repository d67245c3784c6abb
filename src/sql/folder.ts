// What a folder holds. It is learned only by listing, so a reused schema notices a file that is added.
import type { Dirent } from 'node:fs';
import { join } from 'node:path';
import { readTextFile } from '../config/text-file';
import { wrap } from '../errors';
import { realFs as fs } from '../util/runtime';

export const SQL = /\.(?:p|pg)?sql$/i;
export const JAVASCRIPT = /(?<!\.d)\.[cm]?[jt]s$/;
/** The numbers that a name starts with: `002_users`, `2024-01-31-users`, `V1_1__users`. */
export const VERSION = /^v?(\d+(?:[._-]\d+)*)/i;

/** So many files are read for a sign of their tool. */
export const SAMPLE_SIZE = 5;

export function isFolder(path: string): boolean {
  return fs.statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

/** Names are in the order of their bytes. Those that start with a dot are left out. */
export class Folder {
  readonly files: string[] = [];
  readonly folders: string[] = [];
  readonly #inside = new Map<string, Folder>();

  constructor(readonly path: string) {
    let entries: Dirent[];
    try {
      entries = fs.readdirSync(path, { withFileTypes: true });
    } catch (cause) {
      throw wrap('FILE_NOT_FOUND', `Cannot read ${path}`, cause);
    }
    for (const entry of entries.sort((a, b) => byBytes(a.name, b.name))) {
      if (entry.name.startsWith('.')) continue;
      const holdsMore = entry.isSymbolicLink()
        ? isFolder(this.at(entry.name))
        : entry.isDirectory();
      (holdsMore ? this.folders : this.files).push(entry.name);
    }
  }

  at(...names: string[]): string {
    return join(this.path, ...names);
  }

  inside(name: string): Folder {
    const folder = this.#inside.get(name) ?? new Folder(this.at(name));
    this.#inside.set(name, folder);
    return folder;
  }

  /** The subfolders that hold a file of this name. */
  foldersWith(file: string): string[] {
    return this.folders.filter((name) => this.inside(name).files.includes(file));
  }

  filesLike(pattern: RegExp): string[] {
    return this.files.filter((name) => pattern.test(name));
  }

  read(name: string): string {
    return readTextFile(this.at(name), 'MIGRATION_FAILED');
  }

  get numberedSql(): string[] {
    return this.filesLike(SQL).filter((name) => VERSION.test(name));
  }

  /** The names and text of the first numbered SQL files, to look for a tool's marks in. */
  sample(): string {
    const names = this.numberedSql.slice(0, SAMPLE_SIZE);
    return names.map((name) => `${name}\n${this.read(name)}`).join('\n');
  }
}

export function byBytes(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}

/** Compares two versions, given as their runs of digits. A missing one counts as zero. */
export function byNumbers(a: readonly string[], b: readonly string[]): number {
  for (let index = 0; index < Math.max(a.length, b.length); index++) {
    const difference = BigInt(a[index] ?? 0) - BigInt(b[index] ?? 0);
    if (difference !== 0n) return difference < 0n ? -1 : 1;
  }
  return 0;
}
