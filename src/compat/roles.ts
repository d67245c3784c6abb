// The roles that suites written for pgsql-test take for granted.
import { SQLSTATE, codeOf } from '../errors';
import { say } from '../util/log';
import { processWide } from '../util/runtime';
import { sendPassword } from '../postgres/password';
import type { Session } from '../postgres/session';
import { ensureRole, findRole, grantRole } from '../provision/shared-roles';
import { ident, literal } from '../sql/quote';
import type { Connect } from './options';

const warned = processWide('bypass', () => new Set<string>());

export function roleNames({ roles }: Connect): string[] {
  return [...new Set(Object.values(roles))];
}

/** The administrator bypasses row-level security, if this admin may create such a role. */
export async function ensureAdministrator(session: Session, name: string): Promise<void> {
  await ensureRole(session, name, 'NOLOGIN BYPASSRLS').catch((error) => {
    if (codeOf(error) !== SQLSTATE.insufficientPrivilege) throw error;
  });
  const sql = 'SELECT FROM pg_roles WHERE rolname = $1 AND rolbypassrls';
  if ((await session.rows(sql, [name])).length > 0 || warned.has(name)) return;
  warned.add(name);
  say(`policies apply to "${name}" until a superuser runs: ALTER ROLE ${ident(name)} BYPASSRLS;`);
}

/** A login that exists and is not ours is used as it is. */
export async function ensureLogin(
  session: Session,
  user: string,
  password: string,
  connect: Connect,
): Promise<void> {
  await sendPassword(password, (secret) =>
    ensureRole(session, user, `LOGIN PASSWORD ${literal(secret)}`),
  );
  if (!(await findRole(session, user))?.ours) return;
  for (const role of roleNames(connect)) await grantRole(session, role, user, 'outside');
}
