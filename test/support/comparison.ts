// Compares what we build with what a plain tool builds in an empty database.
//
// The plain tool runs on a server of its own, so that the roles it creates meet none of ours. It
// logs in as a superuser, whose place the context's role takes in our build.
import { randomBytes } from 'node:crypto';
import { Client, escapeLiteral } from 'pg';
import { describeDatabase } from './description';
import { changed, queryAt, startServer, superUrl, type Server } from './server';

export interface Built {
  readonly name: string;
  readonly url: string;
}

/** A sorted line for each thing that the context has. `root` is a superuser's URL on its server. */
export async function stateOfContext(db: Built, roles: readonly string[], root = superUrl()) {
  const database = decodeURIComponent(new URL(db.url).pathname.slice(1));
  return describeDatabase({
    superUrl: changed(root, { pathname: database }),
    url: db.url,
    owner: db.name,
    schema: database === db.name ? undefined : db.name,
    roles,
  });
}

/** Calls `build` with an empty database, describes the result, and leaves the server as it was. */
export async function plainBuild(root: string, build: (url: string) => unknown) {
  const name = `plain_${randomBytes(4).toString('hex')}`;
  const password = randomBytes(12).toString('hex');
  const rolesNow = async () =>
    (await queryAt(root, 'SELECT rolname FROM pg_roles')).map(({ rolname }) => rolname as string);
  await queryAt(root, `CREATE ROLE ${name} SUPERUSER LOGIN PASSWORD ${escapeLiteral(password)}`);
  await queryAt(root, `CREATE DATABASE ${name} OWNER ${name}`);
  const before = await rolesNow();
  const created = async () => (await rolesNow()).filter((role) => !before.includes(role));
  try {
    const url = changed(root, { username: name, password, pathname: name });
    await build(url);
    const roles = await created();
    const superUrl = changed(root, { pathname: name });
    return { roles, lines: await describeDatabase({ superUrl, url, owner: name, roles }) };
  } finally {
    await queryAt(root, `DROP DATABASE ${name} WITH (FORCE)`);
    const all = [...(await created()), name].map(Client.prototype.escapeIdentifier).join();
    await queryAt(root, `DROP OWNED BY ${all}; DROP ROLE ${all}`);
  }
}

/** The lines that only one side has. Both lists are empty if the two states are equal. */
export function differences(plain: readonly string[], ours: readonly string[]) {
  const without = (lines: readonly string[], others: readonly string[]) => {
    const known = new Set(others);
    return lines.filter((line) => !known.has(line));
  };
  return { missing: without(plain, ours), extra: without(ours, plain) };
}

export const SAME = { missing: [], extra: [] };

/**
 * Call inside a `describe`. The function that it gives builds with `plain` and gives a second
 * function, which lists how a context differs from that:
 *
 *     const differencesOf = await plainly((url) => queryAt(url, text));
 *     expect(await differencesOf(await scratch.build(text))).to.deep.equal(SAME);
 */
export function useComparison() {
  let server: Server;
  before(async () => (server = await startServer({ fsync: 'off' })));
  after(() => server.cluster.destroy());
  return async (plain: (url: string) => unknown) => {
    const { lines, roles } = await plainBuild(server.superUrl, plain);
    if (lines.filter((line) => !/^(?:setting|schema) /.test(line)).length === 0) {
      throw new Error('The plain tool built nothing to compare with.');
    }
    return async (db: Built) => differences(lines, await stateOfContext(db, roles));
  };
}
