// Independent views of what a database holds, read as the superuser.
import { Client, escapeIdentifier } from 'pg';
import { superUrl } from './server';

interface Where {
  readonly database?: string;
  readonly schema: string;
}

async function inSchema<T>({ database, schema }: Where, read: (client: Client) => Promise<T>) {
  const client = new Client(superUrl(database));
  await client.connect();
  try {
    await client.query(
      `SET search_path = ${escapeIdentifier(schema)}, test_schema_extensions; SET extra_float_digits = 3`,
    );
    return await read(client);
  } finally {
    await client.end();
  }
}

const HOME = '(SELECT oid FROM pg_namespace WHERE nspname = current_schema)';
const NOT_IN_EXTENSION = "NOT IN (SELECT objid FROM pg_depend WHERE deptype = 'e')";

/** Every row as text, sorted, and every sequence's position. */
export function dataOf(where: Where) {
  return inSchema(where, async (client) => {
    const { rows } = await client.query(`SELECT oid::regclass::text AS name, relkind, relispopulated
      FROM pg_class WHERE relnamespace = ${HOME} AND relkind IN ('r', 'm', 'S')`);
    const data: Record<string, unknown> = {};
    for (const { name, relkind, relispopulated } of rows) {
      const row = relkind === 'S' ? '(last_value, is_called)' : 'ROW(whole_row.*)';
      const text = `SELECT ${row}::text AS r FROM ONLY ${name} whole_row`;
      data[name] = relispopulated && (await client.query(text)).rows.map(({ r }) => r).sort();
    }
    return data;
  });
}

/** A sorted line for each table, column, key, index, function, trigger, rule, policy and type. */
export function structureOf(where: Where, aliases: string[] = []) {
  return inSchema(where, async (client) => {
    const { rows } = await client.query(`
      WITH r AS (SELECT * FROM pg_class WHERE relnamespace = ${HOME} AND oid ${NOT_IN_EXTENSION})
      SELECT concat_ws(' ', 'relation', relname, relkind, relrowsecurity, relforcerowsecurity,
        obj_description(oid, 'pg_class'), pg_get_viewdef(oid), pg_get_indexdef(oid),
        pg_get_expr(relpartbound, oid)) AS line FROM r
      UNION ALL SELECT concat_ws(' ', 'column', relname, attname, format_type(atttypid, atttypmod),
          attnotnull, attidentity, attgenerated, pg_get_expr(adbin, adrelid), col_description(r.oid, attnum))
        FROM r JOIN pg_attribute ON attrelid = r.oid AND attnum > 0 AND NOT attisdropped
        LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
      UNION ALL SELECT concat_ws(' ', 'key', conname, pg_get_constraintdef(oid),
        obj_description(oid, 'pg_constraint')) FROM pg_constraint WHERE connamespace = ${HOME}
      UNION ALL SELECT concat_ws(' ', pg_get_triggerdef(g.oid), tgenabled)
        FROM pg_trigger g JOIN r ON r.oid = tgrelid WHERE NOT tgisinternal
      UNION ALL SELECT concat_ws(' ', pg_get_ruledef(w.oid), ev_enabled)
        FROM pg_rewrite w JOIN r ON r.oid = ev_class WHERE ev_type <> '1'
      UNION ALL SELECT concat_ws(' ', 'policy', polname, pg_get_expr(polqual, polrelid))
        FROM pg_policy JOIN r ON r.oid = polrelid
      UNION ALL SELECT pg_get_functiondef(oid) FROM pg_proc
        WHERE pronamespace = ${HOME} AND prokind <> 'a' AND oid ${NOT_IN_EXTENSION}
      UNION ALL SELECT concat_ws(' ', 'enum', typname, enumsortorder, enumlabel)
        FROM pg_enum JOIN pg_type t ON t.oid = enumtypid WHERE typnamespace = ${HOME}`);
    const schemas = [where.schema, 'public', 'test_schema_extensions', ...aliases].join('|');
    const name = `["']?\\b(?:${schemas})\\b["']?`;
    return rows
      .map(({ line }) =>
        line
          .replace(new RegExp(`${name}\\.`, 'g'), '')
          .replace(new RegExp(`${name}(?:, ${name})*`, 'g'), 'SCHEMA'),
      )
      .sort();
  });
}
