import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { creatorUrl, leftovers, queryAt, superUrl, until, useDatabase } from '../support';
import { useScratch, writeFiles } from '../support';
import { CONFIGS, addLine, application, checksumOf, dotenvFor } from './stacks/projects';
import { manifestOf } from './stacks/projects';
import { TESTS_IN_FILE, jobTests, noteTests } from './stacks/tests';
import { commands } from './support';

/** A heading of docs/stacks.md, an application, and its tests. */
const STACKS = [
  ['Prisma', 'prisma', noteTests],
  ['Drizzle', 'drizzle-pg', noteTests],
  ['Drizzle', 'drizzle-postgres-js', noteTests],
  ['Drizzle Kit', 'drizzle-postgres-js', noteTests],
  ['Kysely', 'kysely', noteTests],
  ['Knex', 'knex', noteTests],
  ['TypeORM with NestJS', 'nest', noteTests],
  ['Sequelize', 'sequelize', noteTests],
  ['postgres.js', 'postgres-js', noteTests],
  ['pg-promise', 'pg-promise', noteTests],
  ['pg-boss', 'pg-boss', jobTests],
  ['graphile-worker', 'graphile-worker', jobTests],
] as const;

const PASSED = new RegExp(`\\b${2 * TESTS_IN_FILE} pass|pass ${2 * TESTS_IN_FILE}\\b`);

/** `prisma generate` does not use the schema engine, but would download it unless told of one. */
const OFFLINE = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };

describe('docs/stacks.md', () => {
  const { run } = commands(useScratch());

  it('has no config file that is not tried', () => {
    expect([...new Set(STACKS.map(([heading]) => heading))]).to.deep.equal(Object.keys(CONFIGS));
  });

  for (const [heading, name, tests] of STACKS) {
    describe(`${heading}, for the application ${name}`, () => {
      // The contexts share this database with staging, which the same migrations have made.
      const staging = useDatabase();
      const env = () => ({
        ...OFFLINE,
        DATABASE_URL: superUrl(staging),
        TEST_DATABASE_URL: creatorUrl(staging),
      });
      let app: ReturnType<typeof application>;
      let checksum: string;

      before(async () => {
        app = application(name, tests);
        writeFiles(app.dir, { '.env': dotenvFor(staging, name === 'nest') });
        if (name === 'prisma') {
          await run(app.dir, 'prisma generate', env());
          await queryAt(superUrl(staging), 'CREATE TABLE notes (id serial, text text, mood text)');
        } else await run(app.dir, manifestOf(app.dir).scripts.migrate, env());
        await queryAt(superUrl(staging), "INSERT INTO notes (text) VALUES ('real')");
        checksum = await checksumOf(staging);
      });

      afterEach(async () => {
        const left = () => leftovers({ connections: true });
        await until('nothing is left', async () => (await left()).length === 0);
        expect(await checksumOf(staging)).to.equal(checksum);
      });

      if (heading !== 'Drizzle Kit') {
        it('gets that config file from init', async () => {
          const output = await run(app.dir, 'pg-test-schema init', env());
          const written = fs.readFileSync(join(app.dir, 'pg-test-schema.config.json'), 'utf8');
          expect(JSON.parse(written)).to.deep.equal(JSON.parse(CONFIGS[heading]));
          expect(output).to.include(`pg-test-schema/auto/${app.runnerName}`);
        });
      }

      it('passes two test files at once, and leaves staging as it was', async () => {
        writeFiles(app.dir, { 'pg-test-schema.config.json': CONFIGS[heading] });
        addLine(app);
        const output = await run(app.dir, app.runner.command, env());
        expect(output).to.match(PASSED);
        expect(output).not.to.include('pg-test-schema: ');
      });

      if (name === 'knex') {
        it('refuses a migration command whose own config file names staging', async () => {
          writeFiles(app.dir, {
            'knexfile.js': `module.exports = { client: 'pg', connection: '${superUrl(staging)}' };`,
            'migrations/20250102000000_wipe.js':
              "exports.up = exports.down = (knex) => knex('notes').delete();",
          });
          const output = await run(app.dir, 'pg-test-schema check', env(), 1);
          expect(output).to.include('FOREIGN_CONNECTION').and.include('Not ready.');
        });
      }
    });
  }
});
