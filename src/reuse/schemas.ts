// Parks a migrated schema when its suite ends, and leases it to the run's next suite.
import { announcedRun } from '../config/announced-run';
import { messageOf } from '../errors';
import { ContextRole } from '../isolation/context-role';
import { openResetter, type BuildRequest, type MigratedContext } from '../isolation/isolation';
import { buildSchema } from '../isolation/schema';
import { disconnect } from '../ownership/drop';
import type { Reusable } from '../ownership/marker';
import { claim } from '../ownership/sweep';
import type { Resetter } from '../reset/resetter';
import { debug } from '../util/log';
import { processWide } from '../util/runtime';
import { fingerprint } from './fingerprint';
import { findParked, reuseKey } from './parked';
import { membershipOf } from './run';

/**
 * The reset's own connection stays with the last schemas that this process parked, since a new one
 * takes 60 ms to learn 200 tables. Whoever else leases or drops such a schema ends it.
 */
const idleResetters = processWide(
  'resetters',
  () => new Map<string, { resetter: Resetter; pid: number }>(),
);
const IDLE_RESETTERS_AT_MOST = 2;

async function isFit(
  role: ContextRole,
  resetter: Resetter,
  pid: number,
  reusable: Reusable,
): Promise<boolean> {
  const { admin, marker } = role;
  await admin.use((session) => disconnect(session, marker, admin.timeout, pid));
  // They can overlap: a reset puts back what it alters before it commits.
  const [structure] = await Promise.all([
    admin.use((session) => fingerprint(session, marker)),
    resetter.restoreMigrated(),
  ]);
  return structure === reusable.structure;
}

async function park(role: ContextRole, resetter: Resetter, reusable: Reusable): Promise<boolean> {
  const { admin, name } = role;
  let pid: number;
  try {
    pid = await resetter.pid();
    if (!(await isFit(role, resetter, pid, reusable))) throw new Error('its structure has changed');
  } catch (error) {
    // Dropping it is always right, and reports what is really wrong.
    debug(`${name} is not reused: ${messageOf(error)}`);
    return false;
  }
  const membership = membershipOf(admin);
  await membership.willPark(admin, name);
  idleResetters.set(name, { resetter, pid });
  await role.leave({ state: 'parked', owner: membership.run.owner, reusable });
  for (const [oldest, idle] of [...idleResetters].slice(0, -IDLE_RESETTERS_AT_MOST)) {
    if (idleResetters.delete(oldest)) await idle.resetter.end();
  }
  return true;
}

async function lease(request: BuildRequest, key: string): Promise<MigratedContext | undefined> {
  const { admin, settings, releases } = request;
  const parked = await findParked(request, key);
  parked.sort((a, b) => Number(idleResetters.has(b.name)) - Number(idleResetters.has(a.name)));
  for (const marker of parked) {
    if (!(await claim(admin, marker))) continue;
    const role = ContextRole.claimed(admin, settings, marker);
    releases.add(() => role.drop());
    const own = idleResetters.get(marker.name);
    idleResetters.delete(marker.name);
    await role.wake(own?.pid);
    const resetter = openResetter(role, request, true, own?.resetter);
    await role.provisions.recall(marker.reusable);
    return {
      role,
      resetter,
      hasBaseline: true,
      park: () => park(role, resetter, marker.reusable),
    };
  }
  return undefined;
}

/** A parked schema if reuse is on and the run has one, else a new one. */
export async function leaseOrBuildSchema(request: BuildRequest): Promise<MigratedContext> {
  const { admin, settings, name } = request;
  const reuse = (settings.reuse ?? announcedRun() !== undefined) && name === undefined;
  const key = reuse ? reuseKey(request) : undefined;
  if (!key) return buildSchema(request, false);
  const leased = await lease(request, key);
  if (leased) return leased;

  const { role, resetter, inputs } = await buildSchema(request, true);
  await resetter.recordMigrated();
  const structure = await admin.use((session) => fingerprint(session, role.marker));
  const reusable = { key, inputs, structure, ...structuredClone(role.provisions.provided) };
  return { role, resetter, hasBaseline: true, park: () => park(role, resetter, reusable) };
}
