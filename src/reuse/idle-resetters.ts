// The reset's own connection stays open for the last contexts that this process parked, since a new
// one takes 60 ms to learn 200 tables. Whoever else leases or drops such a context ends it.
import type { Resetter } from '../reset/resetter';
import { processWide } from '../util/runtime';

export const idleResetters = processWide(
  'resetters',
  () => new Map<string, { resetter: Resetter; pid: number }>(),
);

/** Ends all but the `newest`. */
export async function endIdleResetters(newest = 0): Promise<void> {
  for (const [name, { resetter }] of [...idleResetters].reverse().slice(newest)) {
    if (idleResetters.delete(name)) await resetter.end();
  }
}
