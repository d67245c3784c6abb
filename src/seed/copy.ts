// Writes rows with COPY, which streams.
import type { ClientBase, DatabaseError } from 'pg';
import type * as CopyStreams from 'pg-copy-streams';
import { DbContextError, SQLSTATE } from '../errors';
import { nativeRequire } from '../util/runtime';
import { insertInOrder } from './insert';
import { attempt, rehearse } from './savepoint';
import { seedError, type SeedPosition } from './seed-error';
import { type CopyData, type Source } from './source';
import { columnList } from './tables';
import { isAboutData, placeOfViolation } from './violation';

// Not stream.pipeline(): destroying a COPY stream that the server has already failed throws.
async function send(client: ClientBase, source: Source, data: CopyData): Promise<void> {
  const { from } = nativeRequire('pg-copy-streams') as typeof CopyStreams;
  const target = `${source.table.sql} (${columnList(source.columns)})`;
  const stream = client.query(from(`COPY ${target} FROM STDIN (${data.format}, ENCODING 'UTF8')`));
  let failure: Error | undefined;
  let wake = (): void => undefined;
  stream.on('error', (error) => {
    failure ??= error;
    wake();
  });
  const unlessFailed = (start: (done: () => void) => void): Promise<void> =>
    new Promise((resolve) => {
      wake = resolve;
      if (failure) resolve();
      else start(() => resolve());
    });

  try {
    for await (const chunk of data.chunks) {
      if (chunk !== '') await unlessFailed((done) => stream.write(chunk, done));
      if (failure) break;
    }
  } finally {
    // Also when reading failed: the connection takes no other statement until the COPY is over.
    await unlessFailed((done) => stream.end(done));
  }
  if (failure) throw failure;
}

async function nthRow(source: Source, position: number): Promise<number | undefined> {
  let index = position - 1;
  for await (const rows of source.batches()) {
    if (index < rows.length) return rows[index]?.number;
    index -= rows.length;
  }
  return undefined;
}

/** Reads `COPY users, line 3, column age: "x"`, without relying on the server's language. */
function readContext(source: Source, error: DatabaseError): { line?: number; column?: string } {
  const { name } = source.table;
  const context = error.where
    ?.split('\n')
    .find((text) => text.includes(name) && /^\S*COPY/.test(text));
  const [, line, rest = ''] = context?.replace(name, '').match(/(\d+)(.*)/) ?? [];
  const heading = rest.split(/ ?: /)[0] ?? '';
  const column = source.columns
    .map((candidate) => candidate.name)
    .filter((candidate) => heading.endsWith(` ${candidate}`))
    .sort((a, b) => b.length - a.length)[0];
  return { line: line === undefined ? undefined : Number(line), column };
}

async function locate(
  client: ClientBase,
  source: Source,
  error: DatabaseError,
): Promise<SeedPosition> {
  const { line, column } = readContext(source, error);
  const byKey = error.code === SQLSTATE.foreignKeyViolation;
  const known = await placeOfViolation(client, [source], error, byKey);
  if (line === undefined) return known;
  return {
    label: source.label,
    row: await nthRow(source, line),
    columns: column === undefined ? known.columns : [column],
  };
}

/** An AFTER trigger's error names no line. INSERT finds the row, if it meets the same error. */
async function explainByInsert(
  client: ClientBase,
  source: Source,
  error: DatabaseError,
): Promise<DbContextError | undefined> {
  try {
    await rehearse(client, async () => {
      for await (const rows of source.batches()) await insertInOrder(client, source, rows);
    });
  } catch (other) {
    if (other instanceof DbContextError && (other.cause as Error).message === error.message) {
      return other;
    }
  }
  return undefined;
}

/** Streams the source into its table with one COPY. */
export async function copy(client: ClientBase, source: Source, data: CopyData): Promise<void> {
  try {
    await attempt(client, () => send(client, source, data));
  } catch (error) {
    if (error instanceof DbContextError) throw error;
    if (!isAboutData(error)) throw seedError({ label: source.label }, error);
    const place = await locate(client, source, error);
    const better = place.row === undefined && (await explainByInsert(client, source, error));
    throw better || seedError(place, error);
  }
}
