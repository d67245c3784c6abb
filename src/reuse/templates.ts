// A database for each suite, cloned from a template that the run migrates once.
import format from 'pg-format';
import { SQLSTATE, codeOf } from '../errors';
import { phase } from '../util/log';
import { sleep } from '../util/runtime';
import { nameTaken } from '../ownership/create';
import { disconnect } from '../ownership/drop';
import { templateLock } from '../ownership/locks';
import { baselineSchema, markPart } from '../ownership/marker';
import { participation } from './run';
import { Session } from '../postgres/session';
import { migrateInto, openResetter, type Isolation, type Request } from '../isolation/isolation';
import { Place } from '../isolation/context-role';
import { findParked, reuseKey, type Parked } from './parked';

const POLL = 25;

/** Default privileges belong to the role that set them, and the suite's role is a new one. */
const DEFAULT_PRIVILEGES = `
  SELECT format('ALTER DEFAULT PRIVILEGES %s GRANT %s ON %s TO %s %s',
    'IN SCHEMA ' || nullif(defaclnamespace, 0)::regnamespace, privilege_type,
    CASE defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'FUNCTIONS'
      WHEN 'T' THEN 'TYPES' WHEN 'n' THEN 'SCHEMAS' ELSE 'LARGE OBJECTS' END,
    coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'),
    CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END) AS sql
  FROM pg_default_acl, aclexplode(defaclacl)
  WHERE defaclrole = 'pg_database_owner'::regrole AND grantee <> defaclrole`;

/** The database is closed until only its owner may connect. Its owner's marker covers it. */
async function createDatabase({ admin, name }: Place, template: string): Promise<void> {
  await admin.use(async (session) => {
    await session
      .run(
        format(
          'CREATE DATABASE %1$I OWNER %1$I TEMPLATE %2$I ALLOW_CONNECTIONS false',
          name,
          template,
        ),
      )
      .catch((cause) => {
        if (codeOf(cause) !== SQLSTATE.duplicateDatabase) throw cause;
        throw nameTaken(name, 'a database has it', cause);
      });
    await session.run(`${markPart('DATABASE', name, name)};
      ${format('REVOKE CONNECT ON DATABASE %1$I FROM PUBLIC; ALTER DATABASE %1$I ALLOW_CONNECTIONS true', name)}`);
  });
}

/** What pg_database_owner owns in the template belongs, in each clone, to that clone's owner. */
async function buildTemplate(request: Request, key: string): Promise<Parked> {
  const { admin, settings } = request;
  const place = await Place.create(admin, settings);
  const { name } = place;
  request.releases.add(() => place.drop());
  await createDatabase(place, settings.template);
  await admin.use((session) =>
    session.run(format('GRANT ALL ON DATABASE %I TO pg_database_owner', name)),
  );
  await Session.use(place.login, admin.timeout, (session) =>
    session.run('ALTER ROLE SESSION_USER SET role = pg_database_owner'),
  );

  const inputs = await migrateInto(place, request, true);
  await admin.use(async (session) => {
    await session.run(format('ALTER DATABASE %I ALLOW_CONNECTIONS false', name));
    await disconnect(session, place.marker, admin.timeout);
  });
  const part = participation(admin);
  await part.willPark(admin, name);
  await place.leave({
    state: 'parked',
    owner: part.run.owner,
    reusable: { key, inputs, ...place.provisions.provided },
  });
  return place.marker as Parked;
}

/** While another suite migrates it, this one waits. If that one dies, its lock comes free. */
async function findTemplate(request: Request, key: string): Promise<Parked> {
  const { admin, signal } = request;
  for (; ; await sleep(POLL)) {
    signal.throwIfAborted();
    const [ready] = await findParked(request, key);
    if (ready) return ready;
    if (!(await admin.tryLock(templateLock(key)))) continue;
    try {
      return (await findParked(request, key))[0] ?? (await buildTemplate(request, key));
    } finally {
      await admin.unlock(templateLock(key));
    }
  }
}

async function clone(place: Place, request: Request, key: string): Promise<void> {
  const template = await findTemplate(request, key);
  try {
    await phase(`${place.name} cloned`, () => createDatabase(place, template.name));
  } catch (error) {
    // The process that made the template has dropped it, in closeAll().
    const stillThere = (await findParked(request, key)).some(({ oid }) => oid === template.oid);
    if (codeOf(error) !== SQLSTATE.unknownDatabase || stillThere) throw error;
    return clone(place, request, key);
  }
  await place.provisions.recall(template.reusable);
  const { roles, settings } = template.reusable;
  await place.provisions.provide({ roles, settings });
}

export const databaseIsolation: Isolation = async (request) => {
  const { admin, settings, releases } = request;
  const key = settings.reuse === false ? undefined : reuseKey(request);
  const place = await Place.create(admin, settings, request.name);
  releases.add(() => place.drop());
  if (key) await clone(place, request, key);
  else {
    await createDatabase(place, settings.template);
    await migrateInto(place, request, false);
  }

  const resetter = openResetter(place, request);
  await resetter.use(async (session) => {
    const store = baselineSchema(place.name);
    const grants = (await session.rows<{ sql: string }>(DEFAULT_PRIVILEGES)).map(({ sql }) => sql);
    await session.run([format('CREATE SCHEMA IF NOT EXISTS %I', store), ...grants].join(';'));
  });
  return { place, resetter, hasBaseline: false };
};
