import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The nearest file with one of `names`, from `dir` up to the root of its git checkout. */
export function findUp(dir: string, names: readonly string[]): string | undefined {
  const found = names.map((name) => join(dir, name)).find((path) => existsSync(path));
  if (found || dirname(dir) === dir || existsSync(join(dir, '.git'))) return found;
  return findUp(dirname(dir), names);
}
