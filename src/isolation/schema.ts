// A schema for each suite, in the admin's database.
import { DbContextError, messageOf } from '../errors';
import { debug } from '../log';
import { expectTermination } from '../pool/shield';
import type { Resetter } from '../reset/resetter';
import { disconnect } from '../server/drop';
import { baselineSchema, type Reusable } from '../server/marker';
import { announcedRun, participation } from '../server/run';
import { claim } from '../server/sweep';
import { fingerprint } from './fingerprint';
import { migrateInto, openResetter, type Home, type Isolation, type Request } from './isolation';
import { Place } from './place';
import { findParked, reuseKey } from './reuse';

async function park(place: Place, resetter: Resetter, reusable: Reusable): Promise<void> {
  const { admin, marker, name } = place;
  try {
    const spare = await resetter.pid();
    expectTermination(name);
    await admin.use((session) => disconnect(session, marker, admin.timeout, spare));
    await resetter.restoreMigrated();
    const structure = await admin.use((session) => fingerprint(session, marker));
    if (structure !== reusable.structure)
      return debug(`${name} is not reused: its structure has changed`);
  } catch (error) {
    // Dropping it is always right, and reports what is really wrong.
    return debug(`${name} is not reused: ${messageOf(error)}`);
  }
  await resetter.end();
  const part = participation(admin);
  await part.willPark(admin, name);
  await place.leave({ state: 'parked', owner: part.run.owner, reusable });
}

async function lease(request: Request, key: string): Promise<Home | undefined> {
  const { admin, settings, releases } = request;
  for (const marker of await findParked(request, key)) {
    if (!(await claim(admin, marker))) continue;
    const place = Place.claimed(admin, settings, marker);
    releases.add(() => place.drop());
    await place.wake();
    const resetter = openResetter(place, request, true);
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
