import { messageOf } from '../errors';
import { say } from '../util/log';
import type { Admin } from '../postgres/admin';
import type { Marker } from '../ownership/marker';
import { dropUnused, findContexts, findOrphans } from '../ownership/sweep';
import { dropUnusedShared, findUnused, type Shared } from '../provision/unused';
import { print, printJson, withRunningServer, type Command } from './command';

interface Pruned {
  readonly type: 'context' | Shared['type'];
  readonly name: string;
  /** Why it is still there. */
  readonly error?: string;
}

async function findKept(admin: Admin): Promise<Marker[]> {
  const found = await findContexts(admin);
  return found.filter(({ state, here }) => state === 'kept' && here).map(({ marker }) => marker);
}

async function drop(admin: Admin, marker: Marker): Promise<Pruned[]> {
  const pruned = { type: 'context', name: marker.name } as const;
  try {
    return (await dropUnused(admin, marker)) ? [pruned] : [];
  } catch (error) {
    return [{ ...pruned, error: messageOf(error) }];
  }
}

export const prune: Command = async ({ options, json, all, 'dry-run': dryRun }) => {
  const pruned = await withRunningServer<Pruned>(options, async (admin, embedded) => {
    const going = [...(await findOrphans(admin)), ...(all ? await findKept(admin) : [])];
    if (dryRun) {
      const shared = all ? await admin.use((session) => findUnused(session, going)) : [];
      return [...going.map(({ name }): Pruned => ({ type: 'context', name })), ...shared];
    }
    const done: Pruned[] = [];
    for (const marker of going) done.push(...(await drop(admin, marker)));
    if (!all) return done;
    await embedded?.stay(false);
    return [...done, ...(await admin.use(dropUnusedShared))];
  });

  if (json) printJson(pruned);
  else if (pruned.length === 0) print('Nothing to drop.');
  else {
    for (const { type, name, error } of pruned) {
      if (error) say(error);
      else print(`${dryRun ? 'Would drop' : 'Dropped'} the ${type} ${name}`);
    }
  }
  return pruned.some(({ error }) => error) ? 1 : 0;
};
