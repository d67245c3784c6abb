// Settings that are stored on a database or a role, and that each new session starts with.
import { DbContextError, SQLSTATE, codeOf } from '../errors';
import { LOCK_SHARED_OBJECTS } from '../ownership/locks';
import { privilegeError } from '../postgres/privileges';
import type { Session } from '../postgres/session';
import { ident, literal } from '../sql/quote';

/** The settings that PostgreSQL stores as a list of quoted names. */
const NAME_LISTS = /^(?:search_path|temp_tablespaces|\w+_preload_libraries)$/i;

/** Turns a setting's value, as PostgreSQL shows it, into the values that SET takes. */
export function valuesOf(name: string, shown: string): string[] {
  if (!NAME_LISTS.test(name)) return [shown];
  const items = Array.from(
    shown.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g),
    ([bare, quoted]) => quoted?.replaceAll('""', '"') ?? bare,
  );
  return items.length > 0 ? items : [''];
}

const settingName = (name: string): string => name.split('.').map(ident).join('.');

/** SQL: `SET name = values`. */
export function setClause(name: string, values: readonly string[]): string {
  return `SET ${settingName(name)} = ${values.map(literal).join()}`;
}

/** SQL: lets `user` store a setting that PostgreSQL does not know, or reserves for superusers. */
export function grantToSet(name: string, user: string): string {
  return `GRANT SET ON PARAMETER ${settingName(name)} TO ${ident(user)}`;
}

/** The first version with privileges on settings. */
const SETTING_PRIVILEGES = 150000;

/** Grants or revokes the right to change a setting. False if the admin cannot. */
export async function allowSetting(
  session: Session,
  name: string,
  role: string,
  allowed: boolean,
): Promise<boolean> {
  if (session.version < SETTING_PRIVILEGES) return false;
  const may = "SELECT WHERE has_parameter_privilege($1, 'SET WITH GRANT OPTION')";
  if (allowed && (await session.rows(may, [name])).length === 0) return false;
  const revoke = `REVOKE SET ON PARAMETER ${settingName(name)} FROM ${ident(role)}`;
  await session.run(`${LOCK_SHARED_OBJECTS}; ${allowed ? grantToSet(name, role) : revoke}`);
  return true;
}

/**
 * Stores a setting on `holder`, which is SQL such as `ROLE x`, or without `values` removes it. Only
 * what an ordinary role may set in its own session is accepted.
 */
export async function storeSetting(
  session: Session,
  holder: string,
  name: string,
  values: readonly string[] | undefined,
): Promise<void> {
  const { context, user } = await session.row<{ context: string | null; user: string }>(
    'SELECT current_user AS user, (SELECT context FROM pg_settings WHERE lower(name) = lower($1))',
    [name],
  );
  if (values && (context ? context !== 'user' : !name.includes('.'))) {
    const message = `"${name}" is not a setting that an ordinary role may change.`;
    throw new DbContextError('MISSING_PRIVILEGE', message);
  }
  try {
    const clause = values ? setClause(name, values) : `RESET ${settingName(name)}`;
    await session.run(`ALTER ${holder} ${clause}`);
  } catch (cause) {
    if (codeOf(cause) !== SQLSTATE.insufficientPrivilege) throw cause;
    // What the admin may not remove, it has not stored either.
    if (!values) return;
    const right = `the right to store the setting ${name}, which PostgreSQL 15 and later can grant`;
    throw privilegeError(user, [{ right, fix: grantToSet(name, user) }], cause);
  }
}
