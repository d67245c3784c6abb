// Writes rows with INSERT, which takes defaults and obeys policies.
import { escapeLiteral, type ClientBase, type DatabaseError } from 'pg';
import { SQLSTATE } from '../errors';
import { attempt, rehearse } from './savepoint';
import { seedError, type SeedPosition } from './seed-error';
import { type Row, type Source, type Value } from './source';
import { columnList } from './tables';
import { anywhereIn, isAboutData, placeOfViolation } from './violation';

/** The protocol counts a statement's parameters in 16 bits. */
const MAX_PARAMETERS = 65_535;
const VALUES_PER_STATEMENT = 10_000;

export interface Entry {
  readonly source: Source;
  readonly row: Row;
}

/** One statement for all the entries, whatever their tables. */
function insert(client: ClientBase, entries: readonly Entry[]): Promise<unknown> {
  const parameters: string[] = [];
  const expression = (value: Value): string => {
    if (value === undefined) return 'DEFAULT';
    if (value === null) return 'NULL';
    // Only rows that refer to each other, and so cannot be split, ever run out of parameters.
    return parameters.length < MAX_PARAMETERS ? `$${parameters.push(value)}` : escapeLiteral(value);
  };
  const tuples = new Map<Source, string[]>();
  for (const { source, row } of entries) {
    const list = tuples.get(source) ?? [];
    list.push(`(${source.columns.map((_, index) => expression(row.values[index])).join(', ')})`);
    tuples.set(source, list);
  }
  const inserts = [...tuples].map(
    ([{ table, columns }, list]) =>
      `INSERT INTO ${table.sql} (${columnList(columns)})
       OVERRIDING SYSTEM VALUE VALUES ${list.join(', ')}`,
  );
  const others = inserts.slice(1).map((sql, index) => `rows_${index} AS (${sql})`);
  const prefix = others.length > 0 ? `WITH ${others.join(', ')} ` : '';
  return client.query(prefix + inserts[0], parameters);
}

/** The server does not say which row of an INSERT it refused, so this tries ever fewer of them. */
async function locate(
  client: ClientBase,
  entries: readonly Entry[],
  error: DatabaseError,
): Promise<SeedPosition> {
  const sources = [...new Set(entries.map(({ source }) => source))];
  const byKey = error.code === SQLSTATE.foreignKeyViolation;
  const known = await placeOfViolation(client, sources, error, byKey);
  if (known.row !== undefined) return known;

  const failsAlike = (some: readonly Entry[]): Promise<boolean> =>
    rehearse(client, () => insert(client, some)).then(
      () => false,
      (other: Error) => other.message === error.message,
    );
  let [passing, failing] = [0, entries.length + 1];
  while (failing - passing > 1) {
    const count = (passing + failing) >> 1;
    if (await failsAlike(entries.slice(0, count))) failing = count;
    else passing = count;
  }
  const culprit = entries[failing - 1];
  if (!culprit) return known;

  const { source, row } = culprit;
  const place = { label: source.label, row: row.number, columns: known.columns };
  // A value that does not fit its type is refused even when it stands alone in its row.
  if (error.code?.startsWith('22') || error.dataType) {
    for (const [index, { name }] of source.columns.entries()) {
      if (row.values[index] === undefined) continue;
      const values = row.values.map((value, other) => (other === index ? value : undefined));
      if (await failsAlike([{ source, row: { ...row, values } }])) {
        return { ...place, columns: [name] };
      }
    }
  }
  return place;
}

/** Inserts the entries with one statement, so that they may refer to each other in any order. */
export async function insertTogether(client: ClientBase, entries: readonly Entry[]): Promise<void> {
  if (entries.length === 0) return;
  try {
    await attempt(client, () => insert(client, entries));
  } catch (error) {
    const place = isAboutData(error)
      ? await locate(client, entries, error)
      : anywhereIn([...new Set(entries.map(({ source }) => source))]);
    throw seedError(place, error);
  }
}

/** Inserts the rows in order, with as many statements as their number calls for. */
export async function insertInOrder(
  client: ClientBase,
  source: Source,
  rows: readonly Row[],
): Promise<void> {
  const size = Math.ceil(VALUES_PER_STATEMENT / source.columns.length);
  for (let start = 0; start < rows.length; start += size) {
    const entries = rows.slice(start, start + size).map((row) => ({ source, row }));
    await insertTogether(client, entries);
  }
}
