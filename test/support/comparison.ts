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

export interface PlainState {
  readonly lines: readonly string[];
  /** The roles that the tool created. */
  readonly roles: readonly string[];
}

/**
 * The lines that only one side has. Both lists are empty if the two states are equal. `root` is a
 * superuser's URL on the context's server.
 */
export async function differences({ lines, roles }: PlainState, db: Built, root = superUrl()) {
  const database = decodeURIComponent(new URL(db.url).pathname.slice(1));
  const schema = database === db.name ? undefined : db.name;
  const ours = await describeDatabase({
    superUrl: changed(root, { pathname: database }),
    url: db.url,
    owner: db.name,
    schema,
    roles,
  });
  const without = (some: readonly string[], others: readonly string[]) => {
    const known = new Set(others);
    return some.filter((line) => !known.has(line));
  };
  // A shared database also has the extensions of other suites.
  const extra = without(ours, lines).filter((line) => !(schema && line.startsWith('extension ')));
  return { missing: without(lines, ours), extra };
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
    const state = await plainBuild(server.superUrl, plain);
    if (state.lines.filter((line) => !/^(?:setting|schema) /.test(line)).length === 0) {
      throw new Error('The plain tool built nothing to compare with.');
    }
    return (db: Built) => differences(state, db);
  };
}
