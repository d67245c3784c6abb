import { expect } from 'chai';
import { useScratch, writeFiles } from '../support';
import { commands, folder, install, tarball } from './support';

const COMPAT = `DbAdmin PgTestClient PgTestConnector composePruners createSnapshot defaultPruners
  extractPgErrorFields formatPgError formatPgErrorFields getConnections getErrorCode getPgRootAdmin
  prune pruneDates pruneHashes pruneIdArrays pruneIds prunePeoplestamps pruneSchemas pruneTokens
  pruneUUIDs seed snapshot`.split(/\s+/);
const NAMES = {
  'pg-test-schema':
    'DbContext DbContextError attach db_context format migrate pool seed useDbContext'.split(' '),
  'pg-test-schema/mocha': ['mochaGlobalSetup', 'mochaGlobalTeardown'],
  'pg-test-schema/auto/vitest': ['pgTestSchema'],
  'pg-test-schema/auto/jest': ['pgTestSchema'],
  'pg-test-schema/pgsql-test': COMPAT,
  'pg-test-schema/supabase': [...COMPAT, 'insertUser'],
};

const TYPED = `import { Pool } from 'pg';
import { DbContext, DbContextError, format, migrate, seed, type TestClient } from 'pg-test-schema';
import { getConnections } from 'pg-test-schema/pgsql-test';
import { insertUser } from 'pg-test-schema/supabase';

export async function use(): Promise<[number, string, string]> {
  const options = { migrations: migrate.sql('a.sql'), seed: seed.json({}), pools: [new Pool()] };
  await using db = await new DbContext(options).build();
  const client: TestClient = await db.client();
  // @ts-expect-error There is no such isolation.
  new DbContext({ isolation: 'table' });
  // @ts-expect-error There is no such code.
  new DbContextError('OTHER', '');
  const { email } = await insertUser((await getConnections()).pg, 'ada@example.com');
  return [(await client.one<{ n: number }>('SELECT 1 AS n')).n, format('%I', db.name), email];
}`;

describe('the packed package', () => {
  const { run } = commands(useScratch());
  let dir: string;
  before(() => {
    const tools = ['publint@0.3.25', '@arethetypeswrong/cli@0.18.5', 'typescript@6.0'];
    dir = install(folder(), tarball(), 'pg', '@types/node@20', ...tools);
  });

  it('gives import and require the same values, and only the public ones', async () => {
    writeFiles(dir, {
      'names.mjs': `import { createRequire } from 'node:module';
        const same = {};
        for (const entry of ${JSON.stringify(Object.keys(NAMES))}) {
          const [imported, required] = [await import(entry), createRequire(import.meta.url)(entry)];
          same[entry] = Object.keys(required).map((name) => imported[name] === required[name] && name);
        }
        console.log(JSON.stringify(same));`,
    });
    const found = JSON.parse(await run(dir, 'node names.mjs'));
    for (const [entry, names] of Object.entries(NAMES)) expect(found[entry]).to.have.members(names);
  });

  for (const [module, resolution, file] of [
    ['nodenext', 'nodenext', 'typed.mts'],
    ['nodenext', 'nodenext', 'typed.cts'],
    ['preserve', 'bundler', 'typed.ts'],
    ['commonjs', 'node10 --ignoreDeprecations 6.0', 'typed.ts'],
  ]) {
    it(`has strict types for ${file} in a ${module} project`, async () => {
      writeFiles(dir, { [file]: TYPED });
      const flags = `--strict --target es2022 --module ${module} --moduleResolution ${resolution}`;
      expect(await run(dir, `tsc --noEmit ${flags} ${file}`)).to.equal('');
    });
  }

  it('passes publint', async () => {
    expect(await run(dir, `publint run --strict ${tarball()}`)).not.to.match(/Errors|Warnings/);
  });

  it('passes are-the-types-wrong', async () => {
    expect(await run(dir, `attw ${tarball()}`)).to.include('No problems found');
  });
});
