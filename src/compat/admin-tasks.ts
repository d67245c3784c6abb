// What `admin` does on the server. It drops and flags only databases that it has created.
import { Client } from 'pg';
import { inDatabase, type Login } from '../config/login';
import { checkLength } from '../config/names';
import { DbContextError } from '../errors';
import { terminateDatabase } from '../postgres/backends';
import { connect } from '../postgres/connect';
import { isSharedMarker, markShared } from '../ownership/marker';
import { Session } from '../postgres/session';
import { ident } from '../sql/quote';
import { copyIn, runScript } from '../sql/script';

export interface AdminTarget {
  readonly login: Login;
  readonly timeout: number;
  /** The name of the context's role and database. */
  readonly context: string;
}

export async function inSession<T>(
  { login, timeout }: AdminTarget,
  work: (session: Session) => Promise<T>,
  database = login.config.database,
): Promise<T> {
  return Session.use(inDatabase(login, database), timeout, work);
}

async function create(
  target: AdminTarget,
  name: string,
  template: string,
  flag: boolean,
): Promise<void> {
  checkLength('database', name);
  const fromContext = template === target.context;
  await inSession(target, async (session) => {
    // A database in use cannot be copied. The suite's clients connect again by themselves.
    if (fromContext) await terminateDatabase(session, template, target.timeout);
    await session.run(
      `CREATE DATABASE ${ident(name)} TEMPLATE ${ident(template)} IS_TEMPLATE ${flag}`,
    );
    await session.run(markShared('DATABASE', name));
  });
  if (!fromContext) return;
  // The copy must not keep the context's role alive. REASSIGN also takes that role's own database.
  const role = ident(target.context);
  const release = `REASSIGN OWNED BY ${role} TO CURRENT_USER; DROP OWNED BY ${role};
    ALTER DATABASE ${role} OWNER TO ${role}`;
  await inSession(target, (session) => session.run(release), name);
}

function drop(target: AdminTarget, name: string): Promise<void> {
  return inSession(target, async (session) => {
    const [found] = await session.rows<{ ours: boolean }>(
      `SELECT ${isSharedMarker("shobj_description(oid, 'pg_database')", 'datname')} OR datname = $2 AS ours
       FROM pg_database WHERE datname = $1`,
      [name, target.context],
    );
    if (!found) return;
    if (!found.ours) {
      const message = `The database "${name}" was not made by admin, so it is not dropped. Use dropdb.`;
      throw new DbContextError('NAME_TAKEN', message);
    }
    await terminateDatabase(session, name, target.timeout);
    await session.run(`ALTER DATABASE ${ident(name)} IS_TEMPLATE false`);
    await session.run(`DROP DATABASE ${ident(name)}`);
  });
}

async function sql(target: AdminTarget, database: string, text: string): Promise<void> {
  await inSession(target, (session) => session.run(text), database);
}

async function file(
  { login, timeout }: AdminTarget,
  database: string,
  path: string,
): Promise<void> {
  const client = await connect(Client, inDatabase(login, database), timeout);
  await runScript(
    { query: (text) => client.query(text), copy: (text, data) => copyIn(client, text, data) },
    path,
    'SEED_FAILED',
  ).finally(() => client.end());
}

export const tasks = { create, drop, sql, file };
