// All that a test could see of a database, as lines that can be compared between servers.
import { Client, escapeIdentifier } from 'pg';
import { queryAt } from './server';

export interface Subject {
  /** A superuser's login to the database. */
  readonly superUrl: string;
  /** The login that ran the migrations. Its settings are the ones described. */
  readonly url: string;
  readonly owner: string;
  /** The schema that stands for `public`, in a shared database. */
  readonly schema?: string;
  /** The roles that the migrations created. */
  readonly roles: readonly string[];
}

/** The tools' own records, which we do not make. */
const HISTORY =
  '^(pgmigrations|_prisma_migrations|__drizzle_migrations|goose_db_version|schema_migrations|__diesel_schema_migrations|flyway_schema_history)(_id_seq|_pkey)?$';

/** $1 is the one schema to look at, or NULL for all. $2 lists the roles. */
const SCOPE = `
  member AS (SELECT objid FROM pg_depend WHERE deptype = 'e'),
  n AS (SELECT * FROM pg_namespace WHERE nspname = coalesce($1, nspname)
    AND nspname !~ '^(pg_|_baseline_|information_schema$|drizzle$|sqitch$|supabase_migrations$)'),
  r AS (SELECT *, oid::regclass::text AS name FROM pg_class
    WHERE relnamespace IN (SELECT oid FROM n) AND oid NOT IN (TABLE member) AND reltype NOT IN (TABLE member)
      AND relname !~ '${HISTORY}'
      AND oid NOT IN (SELECT indexrelid FROM pg_index JOIN pg_class t ON t.oid = indrelid
        WHERE indrelid IN (TABLE member) OR t.relname ~ '${HISTORY}')),
  f AS (SELECT * FROM pg_proc WHERE pronamespace IN (SELECT oid FROM n) AND oid NOT IN (TABLE member)),
  t AS (SELECT * FROM pg_type WHERE typnamespace IN (SELECT oid FROM n) AND oid NOT IN (TABLE member)
    AND typtype IN ('e', 'd', 'r')),
  made AS (SELECT * FROM pg_roles WHERE rolname = ANY ($2::name[]))`;

const STRUCTURE = `
  SELECT concat_ws(' ', 'schema', nspname, CASE WHEN $1 IS NULL AND nspname <> 'public' THEN nspowner::regrole END) FROM n
  UNION ALL SELECT concat_ws(' ', 'relation', name, relkind, relpersistence, relowner::regrole, relrowsecurity,
    relforcerowsecurity, relreplident, reloptions, obj_description(oid, 'pg_class'), pg_get_viewdef(oid),
    pg_get_indexdef(oid), pg_get_partkeydef(oid), pg_get_expr(relpartbound, oid),
    (SELECT indisvalid FROM pg_index WHERE indexrelid = r.oid),
    (SELECT array_agg(inhparent::regclass ORDER BY inhseqno) FROM pg_inherits WHERE inhrelid = r.oid)) FROM r
  UNION ALL SELECT concat_ws(' ', 'column', name, rank() OVER (PARTITION BY r.oid ORDER BY attnum), attname,
      format_type(atttypid, atttypmod), nullif(attcollation, 0)::regcollation, attnotnull, attidentity,
      attgenerated, pg_get_expr(adbin, adrelid), col_description(r.oid, attnum))
    FROM r JOIN pg_attribute ON attrelid = r.oid AND attnum > 0 AND NOT attisdropped AND relkind NOT IN ('i', 'I', 'S')
    LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
  UNION ALL SELECT concat_ws(' ', 'sequence', name, seqtypid::regtype, seqstart, seqincrement, seqmin, seqmax, seqcycle)
    FROM pg_sequence JOIN r ON r.oid = seqrelid
  UNION ALL SELECT concat_ws(' ', 'constraint', conrelid::regclass, conname, pg_get_constraintdef(oid),
      obj_description(oid, 'pg_constraint'))
    FROM pg_constraint WHERE conrelid IN (SELECT oid FROM r) OR contypid IN (SELECT oid FROM t)
  UNION ALL SELECT concat_ws(' ', 'trigger', pg_get_triggerdef(g.oid), tgenabled)
    FROM pg_trigger g JOIN r ON r.oid = tgrelid WHERE NOT tgisinternal
  UNION ALL SELECT concat_ws(' ', 'disabled key', name, conname) FROM pg_trigger JOIN r ON r.oid = tgrelid
    JOIN pg_constraint c ON c.oid = tgconstraint WHERE tgisinternal AND tgenabled <> 'O'
  UNION ALL SELECT concat_ws(' ', 'rule', pg_get_ruledef(w.oid), ev_enabled)
    FROM pg_rewrite w JOIN r ON r.oid = ev_class WHERE ev_type <> '1'
  UNION ALL SELECT concat_ws(' ', 'policy', name, polname, polcmd, polpermissive, pg_get_expr(polqual, polrelid),
      pg_get_expr(polwithcheck, polrelid), (SELECT array_agg(o::regrole::text ORDER BY o::regrole::text) FROM unnest(polroles) o))
    FROM pg_policy JOIN r ON r.oid = polrelid
  UNION ALL SELECT concat_ws(' ', 'function', proowner::regrole, obj_description(oid, 'pg_proc'),
    CASE prokind WHEN 'a' THEN oid::regprocedure::text ELSE pg_get_functiondef(oid) END) FROM f
  UNION ALL SELECT concat_ws(' ', 'type', oid::regtype, typtype, typowner::regrole, format_type(nullif(typbasetype, 0), typtypmod),
    typnotnull, typdefault, (SELECT array_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid)) FROM t
  UNION ALL SELECT concat_ws(' ', 'statistics', pg_get_statisticsobjdef(s.oid)) FROM pg_statistic_ext s JOIN r ON r.oid = stxrelid
  UNION ALL SELECT concat_ws(' ', 'collation', oid::regcollation, collprovider, collisdeterministic)
    FROM pg_collation WHERE collnamespace IN (SELECT oid FROM n)
  UNION ALL SELECT concat_ws(' ', 'text search', oid::regconfig) FROM pg_ts_config WHERE cfgnamespace IN (SELECT oid FROM n)
  UNION ALL SELECT concat_ws(' ', 'extension', extname, extnamespace::regnamespace) FROM pg_extension
    WHERE extname <> 'plpgsql'`;

/** An owner's rights are left out, and so is who gave a right. */
const GRANTS = `
  SELECT concat_ws(' ', 'grant', privilege_type, 'on', object, 'to', coalesce(nullif(grantee, 0)::regrole::text, 'all'), is_grantable)
  FROM (SELECT name, relowner, relacl FROM r
    UNION ALL SELECT name || ' column ' || attname, relowner, attacl FROM r JOIN pg_attribute ON attrelid = r.oid
    UNION ALL SELECT oid::regprocedure::text, proowner, coalesce(proacl, acldefault('f', proowner)) FROM f
    UNION ALL SELECT oid::regtype::text, typowner, coalesce(typacl, acldefault('T', typowner)) FROM t
    UNION ALL SELECT 'schema ' || nspname, nspowner, nspacl FROM n WHERE $1 IS NULL AND nspname <> 'public'
    UNION ALL SELECT concat_ws(' ', 'future', defaclobjtype, 'of', defaclrole::regrole, 'in', nullif(defaclnamespace, 0)::regnamespace),
        defaclrole, defaclacl FROM pg_default_acl
      WHERE $1 IS NULL OR defaclnamespace IN (SELECT oid FROM n) OR defaclrole = $1::name::regrole
  ) o (object, owner, acl), aclexplode(acl) WHERE grantee <> owner
  UNION ALL SELECT concat_ws(' ', 'role', rolname, 'inherits', rolinherit) FROM made
  UNION ALL SELECT concat_ws(' ', 'role', a.rolname, 'in', b.rolname, 'with its rights', pg_has_role(a.oid, b.oid, 'USAGE'))
    FROM made a, made b WHERE a.oid <> b.oid AND pg_has_role(a.oid, b.oid, 'MEMBER')`;

/** What a new connection of the owner's starts with, other than from the server's own files. */
const SETTINGS = `
  SELECT name, current_setting(name) AS value FROM (
    SELECT DISTINCT split_part(unnest(setconfig), '=', 1) FROM pg_db_role_setting
    WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
      AND setrole IN (0, session_user::regrole)) s (name)`;

/** Values that differ from one run to the next. */
const VOLATILE: [RegExp, string][] = [
  [/\b[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}\b/g, 'UUID'],
  [/\b(\d{4}-\d\d-\d\d)[ T]\d\d:\d\d:\d\d\.\d+/g, '$1 TIME'],
];

async function rowsOf(client: Client, values: unknown[]) {
  const { rows } = await client.query(
    `WITH ${SCOPE} SELECT name, relkind FROM r WHERE relkind IN ('r', 'm', 'S') AND relispopulated`,
    values,
  );
  const lines: string[] = [];
  for (const { name, relkind } of rows) {
    const row = relkind === 'S' ? '(last_value, is_called)' : 'ROW(whole_row.*)';
    const found = await client.query(`SELECT ${row}::text AS r FROM ONLY ${name} whole_row`);
    const counts = new Map<string, number>();
    for (const { r } of found.rows) {
      const steady = VOLATILE.reduce((text, [value, word]) => text.replace(value, word), r);
      counts.set(steady, (counts.get(steady) ?? 0) + 1);
    }
    for (const [text, count] of counts) lines.push(`row of ${name} ${text} ×${count}`);
  }
  return lines;
}

/** Structure, grants, memberships, settings and rows. The owner's name becomes OWNER. */
export async function describeDatabase({ superUrl, url, owner, schema, roles }: Subject) {
  const client = new Client(superUrl);
  await client.connect();
  const values = [schema ?? null, roles];
  let lines: string[];
  try {
    await client.query(`SET search_path = ${escapeIdentifier(schema ?? 'public')}, test_schema_extensions;
      SET timezone = 'UTC'; SET DateStyle = ISO; SET IntervalStyle = postgres; SET jit = off`);
    const text = `WITH ${SCOPE} ${STRUCTURE} UNION ALL ${GRANTS}`;
    const { rows } = await client.query({ text, values, rowMode: 'array' });
    lines = [...rows.flat(), ...(await rowsOf(client, values))];
  } finally {
    await client.end();
  }
  for (const { name, value } of await queryAt(url, SETTINGS)) {
    if (name !== 'search_path') lines.push(`setting ${name} ${value}`);
  }
  return lines.map((line) => neutral(line, owner)).sort();
}

/**
 * A context's role stands for `postgres` too, and its schema has the role's name. Extensions have a
 * schema of their own beside it.
 */
function neutral(line: string, owner: string) {
  const name = `"?\\b(?:${owner}|postgres|public|test_schema_extensions|pg_database_owner)\\b"?`;
  return line
    .replace(new RegExp(`${name}\\.`, 'g'), '')
    .replace(new RegExp(`'?${name}'?(?:, '?${name}'?)*`, 'g'), 'OWNER');
}
