import { expect } from 'chai';
import { seed, type TestClient } from '../../src';
import * as supabase from '../../src/compat/supabase';
import { column, creatorUrl, printed, restricted, sqlstate, useScratch } from '../support';

const [ADA, BOB] = ['00000000-0000-0000-0000-00000000000a', '00000000-0000-0000-0000-00000000000b'];
const notes = [
  { owner: ADA, body: 'ada' },
  { owner: BOB, body: 'bob' },
];
const table = (
  rule: string,
) => `CREATE TABLE notes (id serial PRIMARY KEY, owner uuid NOT NULL, body text);
  ALTER TABLE notes ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON notes USING (${rule})`;

/** What a policy must guarantee. */
const CHECKS: ((db: TestClient) => Promise<unknown>)[] = [
  async (db) => expect(await column(db, 'SELECT body FROM notes')).to.deep.equal(['ada']),
  async (db) => expect((await db.query("UPDATE notes SET body = 'x'")).rowCount).to.equal(1),
  async (db) => expect((await db.query('DELETE FROM notes')).rowCount).to.equal(1),
  async (db) => {
    const insert = (owner: string) =>
      sqlstate(db.query('INSERT INTO notes (owner) VALUES ($1)', [owner]));
    expect([await insert(BOB), await insert(ADA)]).to.deep.equal(['42501', undefined]);
  },
];

const FILES = `INSERT INTO storage.buckets (id, name) VALUES ('files', 'files');
  INSERT INTO storage.objects (bucket_id, name) VALUES ('files', '${ADA}/a'), ('files', '${BOB}/b')`;

const STORAGE_CHECKS: typeof CHECKS = [
  async (db) =>
    expect(await column(db, 'SELECT storage.filename(name) FROM storage.objects')).to.eql(['a']),
  async (db) => expect((await db.query('DELETE FROM storage.objects')).rowCount).to.equal(1),
  async (db) => {
    const upload = (name: string) =>
      sqlstate(
        db.query("INSERT INTO storage.objects (bucket_id, name) VALUES ('files', $1)", [name]),
      );
    expect([await upload(`${BOB}/c`), await upload(`${ADA}/c`)]).to.eql(['42501', undefined]);
  },
];

/** Runs each check as a test of its own, signed in as Ada, and tells which pass. */
async function policySuite(db: TestClient, checks = CHECKS) {
  const passed: boolean[] = [];
  for (const check of checks) {
    await db.beforeEach();
    db.auth({ userId: ADA });
    passed.push(
      await check(db).then(
        () => true,
        (error) => error.name !== 'AssertionError' && Promise.reject(error),
      ),
    );
    await db.afterEach();
  }
  return passed;
}

describe('a policy suite', () => {
  const scratch = useScratch();
  const onSupabase = async (text: string) => {
    scratch.env({ TEST_DATABASE_URL: creatorUrl() });
    let found!: supabase.GetConnectionResult;
    await printed(async () => {
      found = await supabase.getConnections({ db: { extensions: ['pgcrypto'] } }, [
        supabase.seed.fn(({ pg }) => pg.query(text)),
        seed.json({ notes }),
      ]);
    });
    scratch.defer(() => found.teardown());
    return found;
  };

  for (const loosened of [false, true]) {
    const outcome = CHECKS.map(() => !loosened);
    const title = loosened
      ? 'fails when the policy is loosened'
      : 'proves that users reach only their own rows';

    it(`${title}, with schema isolation`, async () => {
      const rule = loosened ? 'true' : "owner = current_setting('jwt.claims.user_id')::uuid";
      const db = await scratch.build(
        `${table(rule)}; GRANT ALL ON notes, notes_id_seq TO authenticated`,
        {
          connection: creatorUrl(),
          roles: ['authenticated'],
          seed: seed.json({ notes }),
        },
      );
      expect(await policySuite(await db.client())).to.deep.equal(outcome);
    });

    it(`${title}, with the Supabase entry`, async () => {
      const own = (owner: string) =>
        `auth.role() = 'authenticated' ${loosened ? '' : `AND ${owner} = auth.uid()`}`;
      const { db } = await onSupabase(`${table(own('owner'))}; ${FILES};
        CREATE POLICY own ON storage.objects USING (${own('(storage.foldername(name))[1]::uuid')})`);
      expect(await policySuite(db)).to.deep.equal(outcome);
      expect(await policySuite(db, STORAGE_CHECKS)).to.eql(STORAGE_CHECKS.map(() => !loosened));
    });
  }

  it('gets claims that agree, whichever way the user changes', async () => {
    const { db, pg } = await onSupabase(table('true'));
    await supabase.insertUser(pg, 'ada@example.com', ADA);
    const who = () =>
      db.one(`SELECT auth.uid(), auth.role(), auth.email(), auth.jwt() ->> 'aal' AS aal,
        (auth.jwt() ->> 'sub', auth.jwt() ->> 'role') IS NOT DISTINCT FROM
          (auth.uid()::text, auth.role()) AS agree`);
    const visitor = { uid: null, role: 'anon', email: null, aal: null, agree: true };
    const user = { role: 'authenticated', email: '', aal: 'aal1', agree: true };
    expect(await who()).to.deep.equal(visitor);
    db.auth({ userId: ADA, claims: { aal: 'aal2' } });
    expect(await who()).to.deep.equal({ ...user, uid: ADA, email: 'ada@example.com', aal: 'aal2' });
    db.auth({ userId: BOB });
    expect(await who()).to.deep.equal({ ...user, uid: BOB });
    db.setContext({ role: 'service_role' });
    expect(await who()).to.deep.equal({ ...user, uid: BOB, role: 'service_role' });
    db.clearContext();
    expect(await who()).to.deep.equal(visitor);
  });

  it("uses the suite's own auth schema, and finds the extensions with pg", async () => {
    const { pg } = await onSupabase(`${table('true')};
      CREATE SCHEMA auth; CREATE TABLE auth.users AS SELECT length(extensions.gen_random_bytes(4)), uuid_nil()`);
    expect(await column(pg, 'TABLE auth.users')).to.deep.equal([4]);
  });

  it("finds Supabase's roles, users and claims", async () => {
    const { db, pg } = await onSupabase(table('owner = auth.uid()'));
    expect(await db.one('SELECT current_user, count(*)::int FROM notes')).to.deep.equal({
      current_user: 'anon',
      count: 0,
    });
    expect(await supabase.insertUser(pg, 'ada@example.com', ADA)).to.deep.equal({
      id: ADA,
      email: 'ada@example.com',
    });
    expect(await sqlstate(db.query('TABLE auth.users'))).to.equal('42501');

    const claims = { sub: BOB, role: 'authenticated', plan: 'pro' };
    db.setContext({ role: 'authenticated', 'request.jwt.claims': claims });
    expect(
      await db.one('SELECT auth.uid(), auth.role(), auth.jwt(), body FROM notes'),
    ).to.deep.equal({
      uid: BOB,
      role: 'authenticated',
      jwt: claims,
      body: 'bob',
    });

    db.setContext({ role: 'service_role', 'request.jwt.claims': null });
    expect((await supabase.insertUser(db, 'bob@example.com')).id).to.match(/^[\da-f-]{36}$/);
    // Only a superuser can give a role BYPASSRLS.
    expect(await db.any('TABLE notes')).to.have.length(restricted ? 0 : 2);
  });
});
