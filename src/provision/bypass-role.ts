// A shared role that row-level security does not apply to, such as Supabase's service_role.
import { SQLSTATE, codeOf } from '../errors';
import type { Session } from '../postgres/session';
import { ident } from '../sql/quote';
import { sayOnce } from '../util/say-once';
import { ensureRole } from './shared-roles';

const BYPASSES = 'SELECT FROM pg_roles WHERE rolname = $1 AND rolbypassrls';

/** Only an admin that bypasses policies can create such a role. Any other gets a warning. */
export async function ensureBypassRole(session: Session, name: string): Promise<void> {
  await ensureRole(session, name, 'NOLOGIN BYPASSRLS').catch((error) => {
    if (codeOf(error) !== SQLSTATE.insufficientPrivilege) throw error;
  });
  if ((await session.rows(BYPASSES, [name])).length > 0) return;
  const fix = `ALTER ROLE ${ident(name)} BYPASSRLS;`;
  sayOnce(`policies apply to "${name}" until a superuser runs: ${fix}`);
}
