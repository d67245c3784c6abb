import { dirname, join } from 'node:path';
import { realFs as fs } from '../util/runtime';

/** `dir` and the folders above it, as far as the root of its git checkout. */
export function foldersUp(dir: string): string[] {
  const isTop = dirname(dir) === dir || fs.existsSync(join(dir, '.git'));
  return isTop ? [dir] : [dir, ...foldersUp(dirname(dir))];
}

/** The nearest file with one of `names`, in `dir` or above it. */
export function findUp(dir: string, names: readonly string[]): string | undefined {
  return foldersUp(dir)
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .find((path) => fs.existsSync(path));
}
