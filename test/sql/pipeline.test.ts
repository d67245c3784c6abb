import { join } from 'node:path';
import { expect } from 'chai';
import type { PoolClient } from 'pg';
import { copyIn, runScript } from '../../src/sql/script';
import { column, failure, useScratch } from '../support';

describe('statements that are sent in batches', () => {
  const scratch = useScratch();
  let client: PoolClient;
  beforeEach(async () => {
    const db = await scratch.build('CREATE TABLE t (n int, at timestamptz DEFAULT now())');
    client = await db.pool.connect();
    scratch.defer(() => client.release());
  });

  const run = (sql: string) =>
    runScript(
      {
        query: (text) => client.query(text),
        copy: (text, data) => copyIn(client, text, data),
        batches: { client, prepare: async (text) => ({ text, explain: (error) => error }) },
      },
      join(scratch.folder({ 'a.sql': sql }), 'a.sql'),
      'SEED_FAILED',
    );
  const insert = (n: number) => `INSERT INTO t VALUES (${n});\n`;
  const numbers = () => column(client, 'SELECT n FROM t ORDER BY n');

  it('each have a transaction and a now() of their own, and cause no warning', async () => {
    const notices: unknown[] = [];
    client.on('notice', ({ message }) => notices.push(message));
    await run(`${insert(1).repeat(500)} VACUUM t; DO $$ BEGIN COMMIT; END $$; TABLE t`);
    const counts =
      'SELECT count(DISTINCT xmin::text)::int AS x, count(DISTINCT at)::int AS at FROM t';
    expect((await client.query(counts)).rows).to.deep.equal([{ x: 500, at: 500 }]);
    expect(notices).to.deep.equal([]);
  });

  it('can have parameters, cursors and output of their own', async () => {
    await run(`CREATE FUNCTION twice(int) RETURNS int RETURN $1 * 2;
      PREPARE add AS INSERT INTO t VALUES (twice($1)); EXECUTE add(1); DEALLOCATE ALL;
      DECLARE c CURSOR WITH HOLD FOR TABLE t; FETCH c; CLOSE ALL; COPY t TO STDOUT; ${insert(3)}`);
    expect(await numbers()).to.deep.equal([2, 3]);
  });

  it('stop at the first error, and keep what came before', async () => {
    await failure('SEED_FAILED', run(`${insert(1)} SELECT 1 / 0; ${insert(2).repeat(1000)}`));
    expect(await numbers()).to.deep.equal([1]);
  });

  it("follow the script's own transactions", async () => {
    await run(`START TRANSACTION; ${insert(1)} SAVEPOINT a; ${insert(2)} ROLLBACK /* only */ TO a;
      COMMIT AND CHAIN; ${insert(3)} ABORT; ${insert(4)} BEGIN; ${insert(5).repeat(1000)} ROLLBACK`);
    expect(await numbers()).to.deep.equal([1, 4]);
  });

  it('are undone if the script leaves their transaction open', async () => {
    const { message } = await failure('SEED_FAILED', run(`${insert(1)} BEGIN; ${insert(2)}`));
    expect(message).to.include('leaves a transaction open');
    expect(await numbers()).to.deep.equal([1]);
  });

  it('fail, and do not hang, when the connection is lost', async () => {
    client.on('error', () => undefined);
    const lose = 'SELECT pg_terminate_backend(pg_backend_pid());';
    const { message } = await failure('SEED_FAILED', run(insert(1) + lose + insert(2).repeat(999)));
    // The first statement without an answer is named, and a reset socket can lose the answers so far.
    expect(message).to.match(/a\.sql:(2: |1: .*(ECONNRESET|EPIPE))/);
  });
});
