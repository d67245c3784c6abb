import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import type * as CopyStreams from 'pg-copy-streams';
import { nativeRequire } from '../util/runtime';

/** Runs a `COPY … FROM stdin` with `data` as its input. The client stays usable after an error. */
export async function copyIn(
  client: pg.ClientBase,
  sql: string,
  data: Iterable<string | Buffer>,
): Promise<void> {
  const { from } = nativeRequire('pg-copy-streams') as typeof CopyStreams;
  await pipeline(Readable.from(data), client.query(from(sql)));
}
