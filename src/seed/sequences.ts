// Moves sequences past seeded ids, so that the next generated id is free.
import { escapeIdentifier, type ClientBase } from 'pg';
import { readRows } from './catalog';
import { rehearse } from './savepoint';
import { seedError } from './seed-error';
import { type Row, type Source } from './source';

/** A sequence that feeds one of a source's columns. */
export interface Sequence {
  readonly source: Source;
  readonly column: string;
  readonly oid: string;
  readonly sql: string;
  readonly step: string;
  readonly min: string;
  readonly max: string;
  /** The way that the connection has to move it. */
  readonly access: 'setval' | 'setval as login' | 'nextval' | null;
}

/** The most calls of nextval() worth making for a role that may not call setval(). */
const MAX_STEPS = 1_000_000n;

// A column's sequence is the one it owns (serial, identity), or the one its default draws from.
// A partition's may hang on the same column of an ancestor.
const LIST_SEQUENCES = `
  WITH attribute AS (
    SELECT attrelid, attnum, attname FROM pg_attribute
    WHERE attname = ANY ($2::name[])
      AND attrelid = ANY (ARRAY(SELECT relid::oid FROM pg_partition_ancestors($1::oid)) || $1::oid)
  ), link AS (
    SELECT attname, objid AS sequence FROM attribute
    JOIN pg_depend ON refclassid = 'pg_class'::regclass AND refobjid = attrelid
      AND refobjsubid = attnum AND classid = 'pg_class'::regclass AND deptype IN ('a', 'i')
    UNION
    SELECT attname, refobjid FROM attribute
    JOIN pg_attrdef d ON adrelid = attrelid AND adnum = attnum
    JOIN pg_depend ON classid = 'pg_attrdef'::regclass AND objid = d.oid
      AND refclassid = 'pg_class'::regclass
    WHERE pg_get_expr(adbin, adrelid) ~ '^[(]*nextval[(]'
  )
  SELECT attname AS column, c.oid::text, format('%s.%I', relnamespace::regnamespace, relname) AS sql,
         seqincrement::text AS step, seqmin::text AS min, seqmax::text AS max,
         CASE WHEN has_sequence_privilege(c.oid, 'UPDATE')
               AND has_sequence_privilege(c.oid, 'SELECT') THEN 'setval'
              WHEN has_sequence_privilege(session_user, c.oid, 'UPDATE')
               AND has_sequence_privilege(session_user, c.oid, 'SELECT') THEN 'setval as login'
              WHEN has_sequence_privilege(c.oid, 'USAGE, UPDATE') THEN 'nextval' END AS access
  FROM link JOIN pg_sequence ON seqrelid = sequence JOIN pg_class c ON c.oid = seqrelid`;

export async function sequencesOf(client: ClientBase, source: Source): Promise<Sequence[]> {
  const names = source.columns
    .filter(({ kind, arrayDelimiter }) => ['integer', 'decimal'].includes(kind) && !arrayDelimiter)
    .map(({ name }) => name);
  if (names.length === 0) return [];
  const rows = await readRows<Omit<Sequence, 'source'>>(client, LIST_SEQUENCES, [
    source.table.oid,
    names,
  ]);
  return rows.map((row) => ({ ...row, source }));
}

const ascends = ({ step }: Sequence): boolean => !step.startsWith('-');

function valuesFor({ source, column }: Sequence, rows: readonly Row[]): Row['values'] {
  const index = source.columns.findIndex(({ name }) => name === column);
  return rows.map(({ values }) => values[index]);
}

/** Whether one of these rows takes its id from the sequence. */
export function isDrawnBy(sequence: Sequence, rows: readonly Row[]): boolean {
  return valuesFor(sequence, rows).includes(undefined);
}

/** Goes by the rows themselves, because policies may hide them from the role that wrote them. */
export async function movePastRows(
  client: ClientBase,
  sequence: Sequence,
  rows: readonly Row[],
): Promise<void> {
  const [min, max] = [BigInt(sequence.min), BigInt(sequence.max)];
  let last: bigint | undefined;
  for (const value of valuesFor(sequence, rows)) {
    const digits = value?.match(/^\s*([+-]?\d+)(\.\d*)?\s*$/)?.[1];
    if (digits === undefined) continue;
    const id = BigInt(digits);
    if (id < min || id > max) continue;
    if (last === undefined || (ascends(sequence) ? id > last : id < last)) last = id;
  }
  if (last !== undefined) await movePast(client, sequence, last);
}

/** Goes by what the table holds, for rows that only the server has parsed. */
export async function movePastTable(client: ClientBase, sequence: Sequence): Promise<void> {
  const column = escapeIdentifier(sequence.column);
  const rows = await readRows<{ last: string | null }>(
    client,
    `SELECT ${ascends(sequence) ? 'max' : 'min'}(${column})::bigint::text AS last
     FROM ${sequence.source.table.sql} WHERE ${column} BETWEEN $1::bigint AND $2::bigint`,
    [sequence.min, sequence.max],
  );
  const last = rows[0]?.last;
  if (last) await movePast(client, sequence, BigInt(last));
}

async function movePast(client: ClientBase, sequence: Sequence, id: bigint): Promise<void> {
  if (sequence.access === 'setval') return setPast(client, sequence, id);
  if (sequence.access === 'setval as login') {
    // The rollback restores the role, and leaves the sequence where it was put.
    return rehearse(client, async () => {
      await client.query('SET LOCAL ROLE NONE');
      await setPast(client, sequence, id);
    });
  }
  if (sequence.access === 'nextval' && (await drawPast(client, sequence, id))) return;
  throw seedError(
    { label: sequence.source.label, columns: [sequence.column] },
    `this role may not move ${sequence.sql} past the seeded id ${id}. ` +
      'Grant it SELECT and UPDATE on the sequence, or leave the column out.',
  );
}

/** Sets a sequence that is already ahead too, which drops the ids that this session has cached. */
async function setPast(client: ClientBase, sequence: Sequence, id: bigint): Promise<void> {
  const further = `${ascends(sequence) ? 'greatest' : 'least'}(last_value, $2::bigint)`;
  await client.query(
    `SELECT setval($1::oid, ${further}, is_called OR ${further} = $2) FROM ${sequence.sql}`,
    [sequence.oid, String(id)],
  );
}

/** Draws ids until `id` is behind. Resolves to false if that is too far to go. */
async function drawPast(client: ClientBase, sequence: Sequence, id: bigint): Promise<boolean> {
  const rows = await readRows<{ drawn: string }>(client, 'SELECT nextval($1::oid)::text AS drawn', [
    sequence.oid,
  ]);
  const steps = (id - BigInt(rows[0]!.drawn)) / BigInt(sequence.step);
  if (steps > MAX_STEPS) return false;
  await client.query('SELECT count(nextval($1::oid)) FROM generate_series(1, $2::bigint)', [
    sequence.oid,
    String(steps),
  ]);
  return true;
}
