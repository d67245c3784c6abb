// What a distant server or a large script costs: round trips, and a build beside psql.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { connect, createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { DbContext, migrate } from '..';
import { interleave, time, type Bench } from './measure';
import { range } from './project';
import { prepareRun } from './runs';
import { admin } from './suites';

/** How often our connections speak after the server has, while `work` uses the proxy's URL. */
async function countTrips(
  work: (url: string, soFar: () => number) => Promise<number | void>,
): Promise<number> {
  const target = new URL(process.env.TEST_DATABASE_URL!);
  let trips = 0;
  const proxy = createServer({ noDelay: true }, (client) => {
    const server = connect({ port: Number(target.port), host: target.hostname, noDelay: true });
    let answered = true;
    let ours: boolean | undefined;
    client.on('data', (bytes) => {
      ours ??= !bytes.includes('application_name\0app\0');
      if (answered && ours) trips++;
      answered = false;
    });
    server.on('data', () => (answered = true));
    for (const socket of [client, server])
      socket.on('error', () => (client.destroy(), server.destroy()));
    client.pipe(server).pipe(client);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  const port = String((proxy.address() as AddressInfo).port);
  const counted = await work(Object.assign(new URL(target), { port }).href, () => trips).finally(
    () => proxy.close(),
  );
  return counted ?? trips;
}

export async function roundTrips({ dir }: Bench): Promise<Record<string, number>> {
  const folder = fs.mkdtempSync(join(dir, 'trips-'));
  for (const n of range(50)) {
    const sql = `CREATE TABLE t${n} (id serial PRIMARY KEY); ALTER TABLE t${n} ADD name text;
      CREATE INDEX ON t${n} (name); COMMENT ON TABLE t${n} IS 'a table';`;
    fs.writeFileSync(join(folder, `${1700000000000 + n}_table.sql`), sql);
  }
  const build = (migrations: string | ReturnType<typeof migrate.sql>) =>
    countTrips(async (connection, soFar) => {
      const db = new DbContext({ connection, migrations, allowConnections: true });
      return db
        .build()
        .then(soFar)
        .finally(() => db.close());
    });
  const file = (tests: number) =>
    countTrips(
      async (url) =>
        void (await prepareRun('vitest', 'schema', { files: 1, tests })({
          TEST_DATABASE_URL: url,
        })),
    );
  return {
    runner: await build(folder),
    sql: await build(migrate.sql(folder)),
    test: ((await file(210)) - (await file(10))) / 200,
  };
}

/** Our whole build, with its baseline, against psql running the file into a schema that is there. */
export async function inserts({ dir }: Bench) {
  const path = join(dir, 'inserts.sql');
  const lines = range(100_000).map((n) => `INSERT INTO people VALUES (${n}, 'name ${n}');`);
  fs.writeFileSync(
    path,
    ['CREATE TABLE people (id int PRIMARY KEY, name text);', ...lines].join('\n'),
  );
  return interleave(3, {
    async ours() {
      const db = new DbContext({ migrations: migrate.sql(path), allowConnections: true });
      return time(() => db.build()).finally(() => db.close());
    },
    async psql() {
      const args = [process.env.TEST_DATABASE_URL!, '-Xq', '-v', 'ON_ERROR_STOP=1', '-f', path];
      return time(() => execFileSync('psql', args)).finally(() => admin('DROP TABLE people'));
    },
  });
}
