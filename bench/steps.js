// The cost of each step of a suite, within one process.
const { Readable } = require('node:stream');
const { pipeline } = require('node:stream/promises');
const { from: copyFrom } = require('pg-copy-streams');
const { DbContext, seed } = require('..');
const contenders = require('./contenders');
const { interleave, repeat, summarise, time } = require('./measure');
const { project, range, write } = require('./project');

const { ours, plain, template, pgsqlTest } = contenders;

/** Times only the reset that follows each test. */
const resets =
  (suite, count, first = () => 0) =>
  () =>
    repeat(count, () => write(suite, first()).then(() => time(suite.before)));

async function closing(suites, work) {
  try {
    return await work(...suites);
  } finally {
    for (const suite of suites) await suite.close();
  }
}

async function reset({ dir, sizes }) {
  const results = {};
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

async function seeded({ dir }) {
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

/** Times a suite from its build to its close, and adds the time of each phase to `phases`. */
const suites = (open, phases) => async () => {
  let suite;
  const sample = {
    build: await time(async () => (suite = await open())),
    query: await time(() => suite.query('SELECT FROM t0')),
    close: await time(suite.close),
  };
  for (const [phase, ms] of Object.entries(sample)) (phases[phase] ??= []).push(ms);
  return sample.build + sample.query + sample.close;
};

async function lifecycle({ dir, sizes }) {
  const results = {};
  for (const size of sizes) {
    const it = project(dir, size);
    await contenders.makeTemplate(it);
    await (await ours(it, { reuse: true })).close();
    const phases = { reused: {}, cold: {}, plain: {} };
    const reused = suites(() => ours(it, { reuse: true }), phases.reused);
    results[size] = await interleave(size > 200 ? 3 : 11, {
      reused: () => repeat(3, reused),
      cold: suites(() => ours(it), phases.cold),
      plain: suites(() => plain(it), phases.plain),
      template: suites(() => template(it), {}),
      pgsqlTest: suites(() => pgsqlTest(it), {}),
    });
    for (const [name, samples] of Object.entries(phases)) {
      for (const phase in samples) results[size][name][phase] = summarise(samples[phase]).median;
    }
    await DbContext.closeAll();
    await contenders.dropTemplate(it);
  }
  return results;
}

async function client({ dir }) {
  const it = project(dir, 50);
  const tests = (suite) => () =>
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

async function drift({ dir }) {
  const samples = await closing([await ours(project(dir, 50))], (suite) => resets(suite, 10_000)());
  return { first: summarise(samples.slice(0, 1000)), last: summarise(samples.slice(-1000)) };
}

module.exports = { reset, seeded, lifecycle, client, drift };
