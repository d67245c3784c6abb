// A schema for each suite, in the admin's database.
import { DbContextError, messageOf } from '../errors';
import { debug } from '../util/log';
import type { Resetter } from '../reset/resetter';
import { processWide } from '../util/runtime';
import { disconnect } from '../ownership/drop';
import { baselineSchema, type Reusable } from '../ownership/marker';
import { announcedRun, participation } from './run';
import { claim } from '../ownership/sweep';
import { fingerprint } from './fingerprint';
import { migrateInto, openResetter, type Home, type Isolation, type Request } from '../isolation/isolation';
import { Place } from '../isolation/context-role';
import { findParked, reuseKey } from './parked';

/**
 * The reset's own connection stays with the last schemas that this process parked, since a new one
 * takes 60 ms to learn 200 tables. Whoever else leases or drops such a schema ends it.
 */
const warm = processWide('resetters', () => new Map<string, { resetter: Resetter; pid: number }>());
const WARM_AT_MOST = 2;

async function isFit(
  place: Place,
  resetter: Resetter,
  pid: number,
  reusable: Reusable,
): Promise<boolean> {
  const { admin, marker } = place;
  await admin.use((session) => disconnect(session, marker, admin.timeout, pid));
  // They can overlap: a reset puts back what it alters before it commits.
  const [structure] = await Promise.all([
    admin.use((session) => fingerprint(session, marker)),
    resetter.restoreMigrated(),
  ]);
  return structure === reusable.structure;
}

async function park(place: Place, resetter: Resetter, reusable: Reusable): Promise<boolean> {
  const { admin, name } = place;
  let pid: number;
  try {
    pid = await resetter.pid();
    if (!(await isFit(place, resetter, pid, reusable)))
      throw new Error('its structure has changed');
  } catch (error) {
    // Dropping it is always right, and reports what is really wrong.
    debug(`${name} is not reused: ${messageOf(error)}`);
    return false;
  }
  const part = participation(admin);
  await part.willPark(admin, name);
  warm.set(name, { resetter, pid });
  await place.leave({ state: 'parked', owner: part.run.owner, reusable });
  for (const [oldest, idle] of [...warm].slice(0, -WARM_AT_MOST)) {
    if (warm.delete(oldest)) await idle.resetter.end();
  }
  return true;
}

async function lease(request: Request, key: string): Promise<Home | undefined> {
  const { admin, settings, releases } = request;
  const parked = await findParked(request, key);
  parked.sort((a, b) => Number(warm.has(b.name)) - Number(warm.has(a.name)));
  for (const marker of parked) {
    if (!(await claim(admin, marker))) continue;
    const place = Place.claimed(admin, settings, marker);
    releases.add(() => place.drop());
    const own = warm.get(marker.name);
    warm.delete(marker.name);
    await place.wake(own?.pid);
    const resetter = openResetter(place, request, true, own?.resetter);
    await place.provisions.recall(marker.reusable);
    return {
      place,
      resetter,
      hasBaseline: true,
      park: () => park(place, resetter, marker.reusable),
    };
  }
  return undefined;
}

/** Where PUBLIC may create objects, SQL that we could not rewrite can land outside the schema. */
async function refuseStrays({ admin, marker, name }: Place): Promise<void> {
  const [stray] = await admin.use((session) =>
    session.rows<{ type: string; identity: string }>(
      `SELECT o.type, o.identity FROM pg_namespace n, LATERAL (
         SELECT classid, objid FROM pg_depend
         WHERE refclassid = 'pg_namespace'::regclass AND refobjid = n.oid
           AND has_schema_privilege($1::oid, n.oid, 'CREATE')
         INTERSECT SELECT classid, objid FROM pg_shdepend WHERE refobjid = $1 AND deptype = 'o'
           AND refclassid = 'pg_authid'::regclass AND classid <> 'pg_default_acl'::regclass) d,
         pg_identify_object(d.classid, d.objid, 0) o
       WHERE nspname <> ALL ($2) AND nspname !~ '^pg_' AND has_schema_privilege($1::oid, n.oid, 'CREATE')
       LIMIT 1`,
      [marker.oid, [name, baselineSchema(name)]],
    ),
  );
  if (!stray) return;
  throw new DbContextError(
    'NEEDS_DATABASE',
    `The migrations created the ${stray.type} ${stray.identity}, outside the suite's schema, where ` +
      "suites would collide. Use migrate.sql(), which moves it inside, or set isolation: 'database'.",
  );
}

export const schemaIsolation: Isolation = async (request) => {
  const { admin, settings, name, releases } = request;
  const reuse = (settings.reuse ?? announcedRun() !== undefined) && name === undefined;
  const key = reuse ? reuseKey(request) : undefined;
  const leased = key && (await lease(request, key));
  if (leased) return leased;

  const place = await Place.create(admin, settings, name);
  releases.add(() => place.drop());
  const resetter = openResetter(place, request);
  const inputs = await migrateInto(place, request, key !== undefined);
  await refuseStrays(place);
  if (!key) return { place, resetter, hasBaseline: false };

  await resetter.recordMigrated();
  const structure = await admin.use((session) => fingerprint(session, place.marker));
  const reusable = { key, inputs, structure, ...structuredClone(place.provisions.provided) };
  return { place, resetter, hasBaseline: true, park: () => park(place, resetter, reusable) };
};
