import { dirname, resolve } from 'node:path';
import { findUp } from '../config/find-up';
import type { Seed } from '../config/options';
import { seed as core } from '../seed';
import type { SeedAdapter, SeedContext } from './admin';

export type { SeedAdapter, SeedContext };

/** The folder of the module that `cwd` is in. */
export function findModule(cwd: string): string | undefined {
  const plan = findUp(resolve(cwd), ['pgpm.plan', 'launchql.plan']);
  return plan && dirname(plan);
}

/** The plan of the module at `cwd`. Default: the `db.cwd` option. */
function pgpm(cwd?: string): SeedAdapter {
  return {
    seed({ pg, connect }) {
      const start = cwd ?? connect.cwd;
      return pg.loadPgpm(findModule(start) ?? start);
    },
  };
}

export const seed = {
  ...core,
  // The core passes its context on whole, so these receive all of ours.
  fn: (callback: (context: SeedContext) => unknown): SeedAdapter =>
    core.fn(callback as Seed['seed']),
  compose: (seeds: readonly SeedAdapter[]): SeedAdapter => core.compose(seeds as Seed[]),
  pgpm,
  launchql: pgpm,
};
