// Restores a materialized view.
import { literal } from '../sql/quote';
import { TAKE_XID, cellsOf, readVersions, versionsIn, storeOf, type Baseline } from './baseline';
import type { CaptureScope } from './capture';
import type { Table } from './structure';
import { insertCopy } from './writes';

/**
 * SQL: runs `writes`, which change a materialized view's rows.
 *
 * A view that was out of date in the baseline, or whose query is volatile, cannot be refreshed back.
 * The server accepts writes to a view only during a concurrent refresh, of any view. So this
 * refreshes a scratch view, whose index calls a function that does the writing.
 */
function duringRefresh(schema: string, writes: string): string {
  const once = `BEGIN IF n = 2 AND current_setting('pg_test_schema.step') = '2' THEN
    PERFORM set_config('pg_test_schema.step', '3', true); EXECUTE ${literal(writes)}; END IF; RETURN n; END`;
  return `SET LOCAL pg_test_schema.step = 1;
    CREATE FUNCTION ${schema}.write(n int) RETURNS int LANGUAGE plpgsql AS ${literal(once)};
    CREATE FUNCTION ${schema}.hook(n int) RETURNS int LANGUAGE plpgsql IMMUTABLE
      AS ${literal(`BEGIN RETURN ${schema}.write(n); END`)};
    CREATE MATERIALIZED VIEW ${schema}.scratch AS SELECT current_setting('pg_test_schema.step')::int AS n;
    CREATE UNIQUE INDEX ON ${schema}.scratch (n);
    CREATE INDEX ON ${schema}.scratch (${schema}.hook(n));
    SET LOCAL pg_test_schema.step = 2;
    REFRESH MATERIALIZED VIEW CONCURRENTLY ${schema}.scratch;
    DROP MATERIALIZED VIEW ${schema}.scratch;
    DROP FUNCTION ${schema}.hook, ${schema}.write`;
}

/** Call after the tables are restored. */
export async function restoreView(
  source: CaptureScope,
  baseline: Baseline,
  view: Table,
): Promise<void> {
  const { session, scope, details } = source;
  const refresh = `REFRESH MATERIALIZED VIEW ${view.name}`;
  if (baseline.unpopulated.includes(view.name))
    return void (await session.run(`${refresh} WITH NO DATA`));

  const store = storeOf(scope);
  const copy = baseline.copies[view.name];
  const strangers = copy
    ? `SELECT ${cellsOf(copy.columns)} FROM ${view.name} t
       EXCEPT ALL SELECT cells FROM ${store} WHERE copy = ${copy.id}`
    : `SELECT FROM ${view.name}`;
  const compare = `SELECT count(*) = ${copy?.count ?? 0} AND NOT EXISTS (${strangers}) AS equal
    FROM ${view.name}`;

  const marks = await session.transaction(async () => {
    // The view's query runs as it would for the application.
    await session.run(`${TAKE_XID}; SET LOCAL row_security = on; SET LOCAL search_path TO DEFAULT;
      ${refresh}; SET LOCAL search_path = pg_catalog, pg_temp`);
    if (!(await session.row<{ equal: boolean }>(compare)).equal) {
      const insert = copy ? insertCopy(store, view, details.of(view), copy) : '';
      await session.run(duringRefresh(scope.store, `DELETE FROM ${view.name}; ${insert}`));
    }
    return versionsIn(await session.run(readVersions(view)));
  });
  if (copy) copy.mark = marks.get(view.oid)?.mark ?? copy.mark;
}
