// The roles that suites written for pgsql-test take for granted.
import { sendPassword } from '../postgres/password';
import type { Session } from '../postgres/session';
import { ensureRole, findRole, grantRole } from '../provision/shared-roles';
import { literal } from '../sql/quote';
import type { Connect } from './options';

export const USUAL_ROLES = {
  anonymous: 'anonymous',
  authenticated: 'authenticated',
  administrator: 'administrator',
};

export function roleNames({ roles }: Connect): string[] {
  return [...new Set(Object.values(roles))];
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
