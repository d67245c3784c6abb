// Writers race against resets and checkpoints. RACE_ROUNDS=10000 runs it for longer.
import { expect } from 'chai';
import { column, dataOf, printed, sleep, useScratch } from '../support';
import { ISOLATIONS, connect, generator, openResetter, whereIs, type Random } from './support';

const ROUNDS = Number(process.env.RACE_ROUNDS ?? 60);
const SEED = Number(process.env.RACE_SEED ?? 1);

const SCHEMA = `
  CREATE TABLE accounts (id int PRIMARY KEY, balance int);
  INSERT INTO accounts SELECT n, 100 FROM generate_series(1, 1200) n;
  CREATE TABLE vault (balance int); INSERT INTO vault VALUES (0);
  CREATE TABLE jobs (id serial PRIMARY KEY, state text); INSERT INTO jobs (state) VALUES ('base');
  CREATE TABLE runs (id serial PRIMARY KEY, job int REFERENCES jobs ON DELETE CASCADE);
  CREATE TABLE log (id serial PRIMARY KEY)`;

/** Each transaction keeps this sum, so a reset or a checkpoint that tore one would show. */
const TOTAL = 'SELECT ((SELECT sum(balance) FROM accounts) + (TABLE vault))::int';

/** One writer for each list. They take their tables in opposite orders, but never the same rows. */
const WRITERS: ((random: Random) => string)[][] = [
  [
    ({ below }) => `UPDATE accounts SET balance = balance - 1 WHERE id = ${1 + below(5)};
      UPDATE vault SET balance = balance + 1; INSERT INTO log DEFAULT VALUES`,
    ({ below }) => `INSERT INTO accounts VALUES (${2000 + below(5)}, 0) ON CONFLICT DO NOTHING`,
  ],
  [
    () =>
      `INSERT INTO log DEFAULT VALUES; UPDATE accounts SET balance = balance + 21 - 2 * id WHERE id IN (10, 11)`,
    () => 'INSERT INTO runs (job) SELECT id FROM jobs LIMIT 3',
    () => "INSERT INTO jobs (state) VALUES ('new')",
    () =>
      `UPDATE jobs SET state = 'done' WHERE id = (SELECT id FROM jobs LIMIT 1 FOR UPDATE SKIP LOCKED)`,
    () => 'DELETE FROM jobs WHERE id = (SELECT min(id) FROM jobs)',
  ],
];

describe('writers that race against resets and checkpoints', () => {
  const scratch = useScratch();

  for (const [isolation, options] of Object.entries(ISOLATIONS)) {
    it(`leave the first baseline intact, and never fail, with ${isolation} isolation`, async function () {
      this.timeout(60_000 + ROUNDS * 500);
      const db = await scratch.build(SCHEMA, options());
      const data = await dataOf(whereIs(db));
      const resetter = await openResetter(scratch, db);
      const first = await resetter.pin();
      const failures: string[] = [];
      let running = true;
      let writes = 0;
      const writers = WRITERS.map(async (statements, index) => {
        const random = generator(SEED * 10 + index);
        const client = await connect(scratch, db.config);
        for (; running; writes++) {
          const sql = random.pick(statements)(random);
          await client.query(sql).catch((error) => failures.push(`${sql}: ${error.message}`));
          if (random.chance(60)) await sleep(random.below(12));
        }
      });

      const random = generator(SEED);
      const output = await printed(async () => {
        for (let round = 0; round < ROUNDS; round++) {
          const choice = random.below(10);
          if (choice < 2) await resetter.checkpoint();
          else if (choice < 4) await resetter.returnTo(first);
          else await resetter.reset();
          expect(await column(db, TOTAL), `round ${round}`).to.deep.equal([120_000]);
        }
      }).finally(() => {
        running = false;
        return Promise.all(writers);
      });

      await resetter.returnTo(first);
      expect(await dataOf(whereIs(db))).to.deep.equal(data);
      expect({ failures, output }).to.deep.equal({ failures: [], output: '' });
      expect(writes, 'the writers ran').to.be.above(ROUNDS / 4);
    });
  }
});
