// Loads sources into their tables: the part that JSON and CSV seeds share.
import type { ClientBase } from 'pg';
import { wrap } from '../errors';
import { readRows } from './catalog';
import { copy } from './copy';
import { insertInOrder, insertTogether } from './insert';
import { loadOrder, type Step } from './load-order';
import { rehearse } from './savepoint';
import { isDrawnBy, movePastRows, movePastTable, sequencesOf, type Sequence } from './sequences';
import { seedError } from './seed-error';
import { type Row, type Source } from './source';
import { anywhereIn, isAboutData, placeOfViolation } from './violation';

const LIST_DEFERRED = `
  SELECT DISTINCT format('%s.%I', connamespace::regnamespace, conname) AS name
  FROM pg_constraint WHERE condeferred AND conrelid = ANY ($1::oid[])`;

/** Moves each sequence after the write, or before it when some of the rows draw their id from it. */
async function aroundSequences(
  client: ClientBase,
  sequences: readonly Sequence[],
  rowsOf: (source: Source) => readonly Row[],
  write: () => Promise<void>,
): Promise<void> {
  const early = sequences.filter((sequence) => isDrawnBy(sequence, rowsOf(sequence.source)));
  const late = sequences.filter((sequence) => !early.includes(sequence));
  for (const sequence of early) await movePastRows(client, sequence, rowsOf(sequence.source));
  await write();
  for (const sequence of late) await movePastRows(client, sequence, rowsOf(sequence.source));
}

async function allRows(source: Source): Promise<Row[]> {
  const batches: (readonly Row[])[] = [];
  for await (const rows of source.batches()) batches.push(rows);
  return batches.flat();
}

async function loadStep(client: ClientBase, { sources, circular }: Step): Promise<void> {
  const sequences: Sequence[] = [];
  for (const source of sources) sequences.push(...(await sequencesOf(client, source)));
  const first = sources[0]!;

  if (sources.length === 1 && first.copyData && first.table.copyable) {
    await copy(client, first, await first.copyData());
    for (const sequence of sequences) await movePastTable(client, sequence);
  } else if (circular) {
    const rows = new Map<Source, Row[]>();
    for (const source of sources) rows.set(source, await allRows(source));
    const rowsOf = (source: Source): Row[] => rows.get(source) ?? [];
    const entries = sources.flatMap((source) => rowsOf(source).map((row) => ({ source, row })));
    await aroundSequences(client, sequences, rowsOf, () => insertTogether(client, entries));
  } else {
    for await (const rows of first.batches()) {
      const write = (): Promise<void> => insertInOrder(client, first, rows);
      await aroundSequences(client, sequences, () => rows, write);
    }
  }
}

/** At COMMIT nobody could name the row any more. The rollback leaves the constraints deferred. */
async function checkDeferred(client: ClientBase, sources: readonly Source[]): Promise<void> {
  const oids = sources.map(({ table }) => table.oid);
  const rows = await readRows<{ name: string }>(client, LIST_DEFERRED, [oids]);
  if (rows.length === 0) return;
  const names = rows.map(({ name }) => name).join(', ');
  try {
    await rehearse(client, () => client.query(`SET CONSTRAINTS ${names} IMMEDIATE`));
  } catch (error) {
    if (!isAboutData(error)) throw error;
    throw seedError(await placeOfViolation(client, sources, error, true), error);
  }
}

/** Needs an open transaction, which the caller rolls back if this throws. */
export async function load(client: ClientBase, sources: readonly Source[]): Promise<void> {
  if (sources.length === 0) return;
  try {
    for (const step of await loadOrder(client, sources)) await loadStep(client, step);
    await checkDeferred(client, sources);
  } catch (error) {
    throw wrap('SEED_FAILED', `Cannot seed ${anywhereIn(sources).label}`, error);
  }
}
