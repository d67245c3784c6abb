import type * as LibPgQuery from 'libpg-query';
import { nativeRequire } from '../util/runtime';

/** PostgreSQL's own parser and scanner. Their offsets count UTF-8 bytes. */
export type Parser = Pick<typeof LibPgQuery, 'parseSync' | 'scanSync'>;

/** Loads the parser on first use: it is 2 MB of WebAssembly. */
export async function loadParser(): Promise<Parser> {
  const parser = nativeRequire('libpg-query') as typeof LibPgQuery;
  await parser.loadModule();
  return parser;
}
