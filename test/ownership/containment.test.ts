import { expect } from 'chai';
import { seed } from '../../src';
import { column, failure, leftovers, sql, sqlstate, useScratch } from '../support';

const T = 'CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1)';

describe('containment', () => {
  const scratch = useScratch();
  beforeEach(() => sql('CREATE TABLE public.staging AS SELECT 1 AS id'));
  afterEach(() => sql('DROP TABLE public.staging CASCADE'));

  it("keeps the role from staging's tables and another context's", async () => {
    const [db, other] = await Promise.all([scratch.build(T), scratch.build(T)]);
    for (const table of ['public.staging', `${other.name}.t`]) {
      for (const verb of ['TABLE', 'DELETE FROM', 'TRUNCATE', 'DROP TABLE']) {
        expect(await sqlstate(db.query(`${verb} ${table}`))).to.equal('42501');
      }
    }
    expect(await sqlstate(db.query('DELETE FROM staging'))).to.equal('42P01');
    for (const role of ['admin', other.name]) {
      expect(await sqlstate(db.query(`SET ROLE ${role}`))).to.equal('42501');
    }
  });

  it("runs migrations, seeds and the reset's side effects as the role", async () => {
    const db = await scratch.build(
      `CREATE TABLE who AS SELECT session_user::text AS name;
       CREATE FUNCTION only_the_role() RETURNS bool LANGUAGE sql AS $$ SELECT session_user ~ '^test_' $$;
       ALTER TABLE who ADD CHECK (only_the_role())`,
      { seed: seed.fn(({ pg }) => pg.query('INSERT INTO who VALUES (session_user)')) },
    );
    await db.query('DELETE FROM who');
    await db.reset();
    expect(await column(db, 'TABLE who')).to.deep.equal([db.name, db.name]);
  });

  const outside: Record<string, [create: string, drop: string, named: string]> = {
    view: ['CREATE VIEW public.v AS TABLE $.t', 'DROP VIEW public.v', 'view public.v'],
    'foreign key': [
      'ALTER TABLE staging ADD CONSTRAINT k FOREIGN KEY (id) REFERENCES $.t',
      'ALTER TABLE staging DROP CONSTRAINT k',
      'constraint k',
    ],
    'column of its type': [
      'ALTER TABLE staging ADD c $.t[]',
      'ALTER TABLE staging DROP c',
      'column c',
    ],
    'child table': ['CREATE TABLE public.heir () INHERITS ($.t)', 'DROP TABLE heir', 'public.heir'],
    'table in its schema': ['CREATE TABLE $.planted ()', 'DROP TABLE $.planted', 'planted'],
  };
  for (const [kind, [create, drop, named]] of Object.entries(outside)) {
    it(`close() names someone else's ${kind} rather than drop it`, async () => {
      const db = await scratch.build(T);
      await sql(create.replace('$', db.name));
      expect((await failure('CLOSE_BLOCKED', db.close())).message).to.include(named);
      await sql(drop.replace('$', db.name));
      await db.close();
      expect(await leftovers()).to.deep.equal([]);
    });
  }

  it("reset() does not cascade into someone else's rows", async () => {
    const db = await scratch.build(T);
    await db.query('INSERT INTO t VALUES (2)');
    await sql(`UPDATE staging SET id = 2;
      ALTER TABLE staging ADD CONSTRAINT k FOREIGN KEY (id) REFERENCES ${db.name}.t ON DELETE CASCADE`);
    expect((await failure('RESET_FAILED', db.reset())).message).to.include('k of public.staging');
    expect(await sql('TABLE staging')).to.deep.equal([{ id: 2 }]);
    await sql('ALTER TABLE staging DROP CONSTRAINT k');
  });

  it('reset() notices such a key when it comes after an earlier reset', async () => {
    const db = await scratch.build(T);
    await db.query('INSERT INTO t VALUES (2)');
    await db.reset();
    await db.query('INSERT INTO t VALUES (2)');
    await sql(`UPDATE staging SET id = 2;
      ALTER TABLE staging ADD CONSTRAINT k FOREIGN KEY (id) REFERENCES ${db.name}.t ON DELETE CASCADE`);
    await failure('RESET_FAILED', db.reset());
    expect(await sql('TABLE staging')).to.deep.equal([{ id: 2 }]);
    await sql('ALTER TABLE staging DROP CONSTRAINT k');
  });
});
