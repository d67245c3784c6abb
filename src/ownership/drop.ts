import format from 'pg-format';
import { DbContextError, SQLSTATE, codeOf, wrap } from '../errors';
import type { Admin } from '../postgres/admin';
import { lockTimeout, terminateDatabase, terminateRole } from '../postgres/backends';
import { retry } from '../postgres/connect';
import { foreignDependents } from './dependents';
import { LOCK_SHARED_OBJECTS } from './locks';
import type { Marker } from './marker';
import type { Session } from '../postgres/session';

/** A dropped table takes about 20 slots of the server's lock table, which all suites share. */
const BATCH = 50;

const HOMES = 'SELECT oid FROM pg_namespace WHERE nspowner = $1';
const MEMBERS = `SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass
  AND refclassid = 'pg_namespace'::regclass AND refobjid = ANY (array(${HOMES}))`;
// Newest first, so that a table usually goes before those that it refers to.
const TABLES = `SELECT oid::regclass::text AS item FROM pg_class
  WHERE oid = ANY (array(${MEMBERS})) AND relkind IN ('r', 'p') ORDER BY oid DESC`;
const FOREIGN_KEYS = `
  SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) AS item
  FROM pg_constraint WHERE conrelid = ANY (array(${MEMBERS})) AND contype = 'f' AND conparentid = 0`;

async function inBatches(
  session: Session,
  query: string,
  role: number,
  toSql: (items: string[]) => string,
): Promise<void> {
  const items = (await session.rows<{ item: string }>(query, [role])).map((row) => row.item);
  while (items.length > 0) await session.run(toSql(items.splice(0, BATCH)));
}

async function dropTables(session: Session, role: number): Promise<void> {
  const drop = (): Promise<void> =>
    inBatches(session, TABLES, role, (tables) => `DROP TABLE IF EXISTS ${tables.join()} CASCADE`);
  try {
    await drop();
  } catch (error) {
    if (codeOf(error) !== SQLSTATE.outOfSharedMemory) throw error;
    // One table can have thousands of keys that refer to it.
    await inBatches(session, FOREIGN_KEYS, role, (statements) => statements.join(';'));
    await drop();
  }
}

/** Stops new logins, then ends the role's connections, except the backend `spare`. */
export async function disconnect(
  session: Session,
  marker: Marker,
  timeout: number,
  spare = 0,
): Promise<void> {
  await session.run(format('ALTER ROLE %I NOLOGIN PASSWORD NULL', marker.name));
  await terminateRole(session, marker, timeout, spare);
}

async function drop(session: Session, marker: Marker, timeout: number): Promise<void> {
  const { name, oid } = marker;
  const { present, database } = await session.row<{ present: boolean; database: boolean }>(
    `SELECT EXISTS (SELECT FROM pg_roles WHERE oid = $1 AND rolname = $2) AS present,
       EXISTS (SELECT FROM pg_database WHERE datdba = $1 AND datname = $2) AS database`,
    [oid, name],
  );
  if (!present) return;
  await disconnect(session, marker, timeout);

  const foreign = await foreignDependents(session, oid);
  if (foreign.length > 0) {
    throw new DbContextError(
      'CLOSE_BLOCKED',
      `"${name}" was not dropped, because that would also drop what is not its own: ` +
        `${foreign.join('; ')}. Drop or move that, then run "npx pg-test-schema prune".`,
    );
  }
  if (database) await dropDatabase(session, name, timeout);
  await dropTables(session, oid);
  // The role and its marker go last, so that a sweep can finish an interrupted drop. DROP OWNED
  // also revokes grants on shared objects, and two of those at once would collide.
  await session.run(
    format(`${LOCK_SHARED_OBJECTS}; DROP OWNED BY %1$I CASCADE; DROP ROLE %1$I`, name),
  );
}

async function dropDatabase(session: Session, name: string, timeout: number): Promise<void> {
  // FORCE waits 100 ms even for nobody, and is refused if autovacuum is there and we are no superuser.
  await terminateDatabase(session, name, timeout);
  await session.run(format('DROP DATABASE %I', name));
}

/** Drops a context with all that it owns. The caller holds its owner lock. Safe to repeat. */
export function dropContext(admin: Admin, marker: Marker): Promise<void> {
  const passing: unknown[] = [SQLSTATE.deadlock, SQLSTATE.outOfSharedMemory];
  return admin.use(async (session) => {
    try {
      await retry(
        admin.timeout,
        (error) => passing.includes(codeOf(error)),
        () => drop(session, marker, admin.timeout),
      );
    } catch (cause) {
      if (codeOf(cause) === SQLSTATE.lockNotAvailable) {
        throw await lockTimeout(session, 'The drop', marker.name, cause);
      }
      throw wrap('CLOSE_FAILED', `Cannot drop "${marker.name}"`, cause);
    }
  });
}
