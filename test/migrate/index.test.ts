import { join } from 'node:path';
import { expect } from 'chai';
import { DbContext } from '../../src';
import { recognise } from '../../src/migrate/recognise';
import { column, failure, useScratch, type Files } from '../support';
import { TOOL_FOLDERS, projectWith } from './tool-folders';

describe('the migrations option', () => {
  const scratch = useScratch();
  const TABLE = 'CREATE TABLE t AS SELECT 1 AS n';

  it("knows each tool's folder", () => {
    for (const [tool, folder] of Object.entries(TOOL_FOLDERS)) {
      const dir = join(scratch.folder(projectWith(folder)), folder.dir);
      expect(recognise(dir)).to.deep.equal({ tool, runs: true });
    }
    expect(recognise(scratch.folder({ '1_a.sql': TABLE }))).to.equal(undefined);
    const firstIsEmpty = scratch.folder({ '1_a.sql': '', '2_b.sql': '-- +goose Up' });
    expect(recognise(firstIsEmpty)?.tool).to.equal('goose');
  });

  const inJson: [migrations: unknown, files: Files][] = [
    ['db/structure.sql', { 'db/structure.sql': TABLE }],
    ['db', { 'db/sqitch.plan': '%project=db\nt', 'db/deploy/t.sql': TABLE }],
    ['tern', { 'tern/1_a.sql': `${TABLE};\n---- create above / drop below ----\nDROP TABLE t` }],
    ['postgrator', { 'postgrator/1.do.a.sql': TABLE, 'postgrator/1.undo.a.sql': 'DROP TABLE t' }],
    [{ dir: 'db' }, { 'db/1_a/migration.sql': TABLE }],
    [{ tool: 'sql', args: ['db'] }, { 'db/a.sql': TABLE }],
    [
      { tool: 'plan', args: ['.'] },
      { 'sqitch.plan': '%project=db\nt', 'deploy/t.sql': TABLE },
    ],
    [
      { tool: 'command', args: ['node', 'up.js'] },
      {
        'up.js': `const pool = new (require(${JSON.stringify(require.resolve('pg'))}).Pool)();
          pool.query('${TABLE}').then(() => pool.end())`,
      },
    ],
  ];
  for (const [migrations, files] of inJson) {
    it(`can be ${JSON.stringify(migrations)} in a JSON config`, async () => {
      scratch.enter(
        { ...files, 'pg-test-schema.config.json': JSON.stringify({ migrations }) },
        'test',
      );
      const db = new DbContext();
      scratch.defer(() => db.close());
      expect(await column(await db.build(), 'TABLE t')).to.deep.equal([1]);
    });
  }

  for (const args of [[], [1]]) {
    it(`refuses a command of ${JSON.stringify(args)}`, async () => {
      const migrations = { tool: 'command', args } as never;
      await failure('INVALID_OPTION', scratch.context({ migrations }).build());
    });
  }

  const needTheirTool: Record<string, Files> = {
    Knex: { '1_a.js': "exports.up = (knex) => knex.schema.createTable('t', () => {})" },
    Kysely: { '1_a.ts': "export const up = (db) => db.schema.createTable('t').execute()" },
    Sequelize: { '1-a.js': "exports.up = (queryInterface) => queryInterface.createTable('t')" },
    TypeORM: { '1-A.ts': 'export class A1 implements MigrationInterface {}' },
    MikroORM: { 'Migration1.ts': "import { Migration } from '@mikro-orm/migrations'" },
    'postgres-shift': { '00001_a/index.sql': TABLE, '00002_b/index.js': '' },
    subfolders: { '1_tables/a.sql': TABLE },
  };
  for (const [tool, files] of Object.entries(needTheirTool)) {
    it(`names the way to run a folder with migrations in ${tool}`, async () => {
      const migrations = scratch.folder(files);
      const { message } = await failure('INVALID_OPTION', scratch.context({ migrations }).build());
      expect(message).to.include(tool).and.include('migrate.command(');
    });
  }

  it("runs a tagged template's query object on a function's pool", async () => {
    class Tagged {
      get text() {
        return 'INSERT INTO public.t VALUES ($1)';
      }
      get values() {
        return [2];
      }
    }
    const db = scratch.context({
      async migrations({ pool }) {
        await pool.query(TABLE);
        await pool.query(new Tagged());
      },
    });
    expect(await column(await db.build(), 'TABLE t')).to.deep.equal([1, 2]);
  });
});
