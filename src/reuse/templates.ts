// Migrates a template database once in a run, and clones it for each suite.
import { SQLSTATE, codeOf } from '../errors';
import type { ContextRole } from '../isolation/context-role';
import { buildDatabase, buildTemplate, cloneTemplate } from '../isolation/database';
import type { BuildRequest, MigratedContext } from '../isolation/isolation';
import { templateLock } from '../ownership/locks';
import { sleep } from '../util/runtime';
import { findParked, reuseKey, type Parked } from './parked';
import { membershipOf } from './run';

const POLL = 25;

async function parkNewTemplate(request: BuildRequest, key: string): Promise<Parked> {
  const { admin } = request;
  const { role, inputs } = await buildTemplate(request);
  const membership = membershipOf(admin);
  await membership.willPark(admin, role.name);
  await role.leave({
    state: 'parked',
    owner: membership.run.owner,
    reusable: { key, inputs, ...role.provisions.provided },
  });
  return role.marker as Parked;
}

/** While another suite migrates it, this one waits. If that one dies, its lock comes free. */
async function findTemplate(request: BuildRequest, key: string): Promise<Parked> {
  const { admin, signal } = request;
  for (; ; await sleep(POLL)) {
    signal.throwIfAborted();
    const [ready] = await findParked(request, key);
    if (ready) return ready;
    if (!(await admin.tryLock(templateLock(key)))) continue;
    try {
      return (await findParked(request, key))[0] ?? (await parkNewTemplate(request, key));
    } finally {
      await admin.unlock(templateLock(key));
    }
  }
}

async function clone(role: ContextRole, request: BuildRequest, key: string): Promise<void> {
  const template = await findTemplate(request, key);
  try {
    await cloneTemplate(role, template.name, template.reusable);
  } catch (error) {
    // The process that made the template has dropped it, in closeAll().
    const stillThere = (await findParked(request, key)).some(({ oid }) => oid === template.oid);
    if (codeOf(error) !== SQLSTATE.unknownDatabase || stillThere) throw error;
    return clone(role, request, key);
  }
}

/** A clone of the run's template, unless reuse is off. */
export function cloneOrBuildDatabase(request: BuildRequest): Promise<MigratedContext> {
  const key = request.settings.reuse === false ? undefined : reuseKey(request);
  return buildDatabase(request, key ? (role) => clone(role, request, key) : undefined);
}
