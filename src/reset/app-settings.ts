// The resetter's connection has fixed settings. For some statements it needs the application's.

/** The settings that decide how a value is written as text. */
export const OUTPUT_SETTINGS = [
  'TimeZone',
  'DateStyle',
  'IntervalStyle',
  'extra_float_digits',
  'bytea_output',
];

/**
 * SQL: takes on, until the transaction ends, the values that a new connection of the role would
 * have. Migrations and seeds may have changed those since this connection was opened.
 */
export function useAppSettings(names: readonly string[]): string {
  const list = `'{${names.join()}}'::text[]`;
  return `${names.map((name) => `SET LOCAL ${name} TO DEFAULT;`).join('')}
    SELECT count(set_config(name, value, true)) FROM (
      SELECT DISTINCT ON (name) name, substr(setting, length(name) + 2) AS value
      FROM pg_db_role_setting, unnest(setconfig) setting, unnest(${list}) name
      WHERE starts_with(setting, name || '=')
        AND setrole IN (0, (SELECT oid FROM pg_roles WHERE rolname = session_user))
        AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
      ORDER BY name, setrole DESC, setdatabase DESC) chosen`;
}

export const OWN_SEARCH_PATH = 'search_path = pg_catalog, pg_temp';

/** SQL: `body` under the application's search path, which the user's functions may rely on. */
export function withAppSearchPath(body: readonly string[]): string[] {
  return [useAppSettings(['search_path']), ...body, `SET LOCAL ${OWN_SEARCH_PATH}`];
}
