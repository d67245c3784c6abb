// The cost of each step of a suite, within one process.
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { from as copyFrom } from 'pg-copy-streams';
import { DbContext, seed } from '..';
import * as contenders from './suites';
import {
  interleave,
  repeat,
  summarise,
  time,
  type Bench,
  type Report,
  type Summary,
} from './measure';
import { project, range, write } from './project';

type Suite = contenders.Suite;

const { ours, plain, template, pgsqlTest } = contenders;

/** Times only the reset that follows each test. */
const resets =
  (suite: Suite, count: number, first = () => 0) =>
  () =>
    repeat(count, () => write(suite, first()).then(() => time(suite.before)));

async function closing<S extends Suite, T>(
  suites: S[],
  work: (...suites: S[]) => Promise<T>,
): Promise<T> {
  try {
    return await work(...suites);
  } finally {
    for (const suite of suites) await suite.close();
  }
}

export async function reset({ dir, sizes }: Bench) {
  const results: Record<number, Record<string, Summary>> = {};
  for (const size of sizes) {
    const it = project(dir, size);
    const suites = [
      await ours(it),
      await ours(it),
      await plain(it, 'truncate'),
      await plain(it, 'delete'),
    ];
    let turn = 0;
    results[size] = await closing(suites, (fixed, roaming, truncate, remove) =>
      interleave(5, {
        ours: resets(fixed, 60),
        roaming: resets(roaming, 60, () => (5 * turn++) % size),
        truncate: resets(truncate, size > 200 ? 1 : 5),
        delete: resets(remove, size > 200 ? 10 : 60),
      }),
    );
  }
  return results;
}

export async function seeded({ dir }: Bench) {
  const it = project(dir, 50);
  const lines = range(100_000)
    .map((n) => `${n + 1}\tname ${n}\t\\N\n`)
    .join('');
  const fill = seed.fn(({ pg }) =>
    pg.query("INSERT INTO t45 (name) SELECT 'name ' || generate_series(0, 99999)"),
  );
  return closing([await ours(it, { seed: fill }), await ours(it)], async (suite, other) => {
    const client = await other.db.pool.connect();
    const reload = async () => {
      await client.query('TRUNCATE t45 CASCADE');
      return time(() =>
        pipeline(Readable.from([lines]), client.query(copyFrom('COPY t45 FROM STDIN'))),
      );
    };
    return interleave(7, { ours: resets(suite, 20), reload }).finally(() => client.release());
  });
}

/** A reset after an UPDATE of one seeded row, against a count of the table. */
export async function changedRow({ dir }: Bench) {
  const results: Record<number, Record<string, Summary>> = {};
  for (const rows of [100_000, 1_000_000]) {
    const fill = seed.fn(({ pg }) =>
      pg.query("INSERT INTO t4 (name) SELECT 'name ' || generate_series(1, $1::int)", [rows]),
    );
    let turn = 0;
    const id = () => 1 + ((++turn * 7919) % rows);
    results[rows] = await closing([await ours(project(dir, 5), { seed: fill })], (suite) =>
      interleave(15, {
        ours: () =>
          suite
            .query("UPDATE t4 SET name = 'x' WHERE id = $1", [id()])
            .then(() => time(suite.before)),
        count: () => time(() => suite.query('SELECT count(*) FROM t4')),
      }),
    );
  }
  return results;
}

/** Times a suite from its build to its close, and reports each phase. */
const suites = (open: () => Promise<Suite>) => async (report: Report) => {
  let suite!: Suite;
  const sample = {
    build: await time(async () => (suite = await open())),
    query: await time(() => suite.query('SELECT FROM t0')),
    close: await time(suite.close),
  };
  for (const [phase, ms] of Object.entries(sample)) report(phase, ms);
  return sample.build + sample.query + sample.close;
};

export async function lifecycle({ dir, sizes }: Bench) {
  const results: Record<number, Record<string, Summary>> = {};
  for (const size of sizes) {
    const it = project(dir, size);
    await contenders.makeTemplate(it);
    await (await ours(it, { reuse: true })).close();
    const reused = suites(() => ours(it, { reuse: true }));
    results[size] = await interleave(size > 200 ? 3 : 11, {
      reused: (report) => repeat(3, () => reused(report)),
      cold: suites(() => ours(it)),
      plain: suites(() => plain(it)),
      template: suites(() => template(it)),
      pgsqlTest: suites(() => pgsqlTest(it)),
    });
    await DbContext.closeAll();
    await contenders.dropTemplate(it);
  }
  return results;
}

export async function client({ dir }: Bench) {
  const it = project(dir, 50);
  const tests = (suite: Suite) => () =>
    repeat(100, () =>
      time(async () => {
        await suite.before();
        await write(suite);
        await suite.query('SELECT * FROM t0');
        await suite.query('SELECT * FROM t1');
        await suite.after();
      }),
    );
  return closing([await contenders.ourClient(it), await pgsqlTest(it)], (our, their) =>
    interleave(15, { ours: tests(our), pgsqlTest: tests(their) }),
  );
}

export async function drift({ dir }: Bench) {
  const samples = await closing([await ours(project(dir, 50))], (suite) => resets(suite, 10_000)());
  return { first: summarise(samples.slice(0, 1000)), last: summarise(samples.slice(-1000)) };
}
