// Reads how the touched tables differ from a baseline.
import { cellsOf, storeOf, type Baseline } from './baseline';
import type { CaptureScope } from './capture';
import type { RawChanges, RawColumn, RawRow, RawTableChanges } from './change-values';
import { matchRows } from './match-rows';
import type { Table } from './structure';

const COLUMNS = `SELECT quote_ident(attname) AS quoted, attname AS name,
    coalesce(nullif(typbasetype, 0), atttypid) AS type,
    EXISTS (SELECT FROM pg_constraint WHERE conrelid = attrelid AND contype = 'p' AND attnum = ANY (conkey)) AS key
  FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
  WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum`;

export async function readChanges(
  { session, scope }: CaptureScope,
  baseline: Baseline,
  tables: readonly Table[],
): Promise<RawChanges> {
  const changes: RawTableChanges[] = [];
  for (const table of tables) {
    const found = await session.rows<RawColumn & { quoted: string }>(COLUMNS, [table.oid]);
    const [gone = [], added = []] = (
      await session.run(`SELECT to_json(cells) AS cells FROM ${storeOf(scope)}
          WHERE copy = ${baseline.copies[table.name]?.id ?? -1};
        SELECT to_json(${cellsOf(found.map(({ quoted }) => quoted))}) AS cells FROM ONLY ${table.name} t`)
    ).map((rows) => rows.map(({ cells }) => cells as RawRow));
    const columns = found.map(({ quoted, ...column }) => column);
    const rows = matchRows(columns, gone, added);
    if (rows.inserted.length + rows.updated.length + rows.deleted.length === 0) continue;
    changes.push({ table: table.aliases[0] as string, columns, ...rows });
  }
  return changes;
}
