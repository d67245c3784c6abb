// The statements with which a probe looks at tables. Each gives one JSON object, keyed by oid.
import { isStranger } from './row-versions';
import type { Table } from './structure';

/** Up to this many strangers are found again by their position, without a scan. */
export const POSITIONS_AT_MOST = 100;

/** How many rows a table has, how many of them are strangers, and where the first of those are. */
export type RowCounts = readonly [rows: number, strangers: number, positions: string | null];

/** OFFSET 0 keeps the server from asking for each size twice. */
const sizesOf = (oids: string): string => `
  SELECT json_object_agg(oid, size / current_setting('block_size')::int ORDER BY oid)
  FROM (SELECT oid, pg_relation_size(oid) AS size FROM (${oids}) t OFFSET 0) s WHERE size > 0`;

/** SQL: the size in pages of each table whose file is not empty. It needs no plan for each table. */
export function pagesOfFiles(tables: readonly Table[]): string {
  return sizesOf(`SELECT unnest('{${tables.map(({ oid }) => oid).join()}}'::oid[]) AS oid`);
}

/** SQL: the size in pages of each table that has a row. */
export function pagesOfFilled(tables: readonly Table[]): string {
  const rows = tables.map(({ oid, name }) => `SELECT ${oid}::oid AS oid FROM ONLY ${name}`);
  return sizesOf(`SELECT DISTINCT oid FROM (${rows.join(' UNION ALL ')}) r`);
}

/** SQL: whether each table has a row. */
export function haveRows(tables: readonly Table[]): string {
  const rows = tables.map(({ oid, name }) => `(${oid}::oid, EXISTS (SELECT FROM ONLY ${name}))`);
  return `SELECT json_object_agg(oid, found) FROM (VALUES ${rows.join()}) t (oid, found) WHERE found`;
}

/** SQL: each table's {@link RowCounts}. It takes each table's two version values as parameters. */
export function countRows(tables: readonly Table[]): string {
  const rows = tables.map(({ oid, name }, index) => {
    const stranger = isStranger(`$${index * 2 + 1}`, `$${index * 2 + 2}`);
    return `SELECT ${oid}::oid AS oid, count(*) AS rows, array_agg(ctid) FILTER (WHERE ${stranger}) AS strangers
      FROM ONLY ${name} t`;
  });
  return `SELECT json_object_agg(oid, json_build_array(rows, coalesce(cardinality(strangers), 0),
      CASE WHEN cardinality(strangers) <= ${POSITIONS_AT_MOST} THEN strangers::text END))
    FROM (${rows.join(' UNION ALL ')}) r`;
}
