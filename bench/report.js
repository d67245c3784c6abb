// Turns the results into the tables and the chart of docs/performance.md.
const fs = require('node:fs');
const { join } = require('node:path');
const prettier = require('prettier');
const { chart } = require('./chart');
const { ROOT } = require('./measure');

const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en-US');
const spread = ({ median, low, high }, unit = 1) =>
  `${figure(median / unit)} (${figure(low / unit)}–${figure(high / unit)})`;
const table = (...rows) =>
  [rows[0], rows[0].map(() => '---'), ...rows.slice(1)]
    .map((row) => `| ${row.join(' | ')} |`)
    .join('\n');

const RESETS = {
  ours: 'reset()',
  roaming: 'reset(), other tables each test',
  delete: 'DELETE from all',
  truncate: 'TRUNCATE all',
};
const SUITES = {
  reused: 'pg-test-schema, reused',
  cold: 'pg-test-schema, cold',
  plain: 'Plain recipe',
  template: 'Template clone',
  pgsqlTest: 'pgsql-test',
};
const RUNS = {
  ours: 'pg-test-schema',
  template: 'Template clone, DELETE',
  delete: 'Plain recipe, DELETE',
  truncate: 'Plain recipe, TRUNCATE',
  pgsqlTest: 'pgsql-test',
};
const PROFILE = {
  checks: 'Check the structure and open transactions',
  tables: 'Look at every table',
  sequences: 'Look at every sequence, and rewind three',
  deletes: 'Delete from three tables',
  trip: 'An empty round trip, which each of these includes',
};

function targets({ reset, seeded, lifecycle, client, drift, wholeRun, memory, imports, csv }) {
  const row = (name, goal, measured, met) => [name, goal, measured, met ? 'met' : '**missed**'];
  const faster = (name, goal, peer, ours) => {
    const ratio = peer.median / ours.median;
    return row(name, `${goal}× faster`, `${figure(ratio)}×`, ratio >= goal);
  };
  const within = (name, goal, ours, peer) => {
    const ratio = ours.median / peer.median;
    return row(name, `at most ${goal}×`, `${figure(ratio)}×`, ratio <= goal);
  };
  const peak = Math.max(csv.peaks.clean, csv.peaks.regional);
  const { ours, ...peers } = wholeRun;
  const best = Object.values(peers).reduce((a, b) => (a.median < b.median ? a : b));
  return [
    ...[50, 200].map((n) =>
      faster(`reset() against TRUNCATE, ${n} tables`, 50, reset[n].truncate, reset[n].ours),
    ),
    faster('reset() against DELETE, 200 tables', 4, reset[200].delete, reset[200].ours),
    within('reset() at 2,000 tables against 200', 10, reset[2000].ours, reset[200].ours),
    faster('reset() against reloading 100,000 untouched rows', 20, seeded.reload, seeded.ours),
    faster(
      'Reused suite against the plain recipe, 200 tables',
      20,
      lifecycle[200].plain,
      lifecycle[200].reused,
    ),
    faster(
      'Reused suite against a template clone, 200 tables',
      4,
      lifecycle[200].template,
      lifecycle[200].reused,
    ),
    ...[50, 200].map((n) =>
      within(
        `Cold suite against the plain recipe, ${n} tables`,
        1.2,
        lifecycle[n].cold,
        lifecycle[n].plain,
      ),
    ),
    within('TestClient against pgsql-test', 1, client.ours, client.pgsqlTest),
    faster('Whole run against the fastest peer', 1, best, ours),
    faster('Whole run against pgsql-test', 3, peers.pgsqlTest, ours),
    within('The last 1,000 of 10,000 resets against the first', 1.2, drift.last, drift.first),
    within(
      'Heap after 1,000 contexts against 200',
      1.2,
      { median: memory[1000] },
      { median: memory[200] },
    ),
    within('A million-row CSV against a bare COPY', 3, csv.times.clean, csv.times.copy),
    within('The same with decimal commas and dotted dates', 3, csv.times.regional, csv.times.copy),
    row('Peak memory of those loads', 'under 200 MB', `${figure(peak)} MB`, peak < 200),
    row(
      'Import, beyond pg',
      'under 50 ms',
      `${figure(imports.ours.median)} ms`,
      imports.ours.median < 50,
    ),
  ];
}

function bySize(title, labels, results) {
  const sizes = Object.keys(results);
  return table(
    [title, ...sizes.map((size) => `${figure(Number(size))} tables`)],
    ...Object.entries(labels).map(([key, label]) => [
      label,
      ...sizes.map((size) => spread(results[size][key])),
    ]),
  );
}

function tables(results, machine) {
  const { reset, lifecycle, wholeRun, client, seeded, drift, csv, memory } = results;
  return [
    `Measured on ${machine}.`,
    bySize('Between two tests, ms', RESETS, reset),
    bySize('Build, first query and close, ms', SUITES, lifecycle),
    table(
      ['A whole run', 'Seconds'],
      ...Object.entries(RUNS).map(([key, label]) => [label, spread(wholeRun[key], 1000)]),
    ),
    table(
      ['Other measures, ms', 'Ours', 'Compared with', ''],
      ['Both hooks and 5 queries', spread(client.ours), spread(client.pgsqlTest), 'pgsql-test'],
      [
        'reset() beside 100,000 rows',
        spread(seeded.ours),
        spread(seeded.reload),
        'COPY of those rows',
      ],
      [
        'The last 1,000 of 10,000 resets',
        spread(drift.last),
        spread(drift.first),
        'The first 1,000',
      ],
      ['A million-row CSV', spread(csv.times.clean), spread(csv.times.copy), 'A bare COPY'],
      ['Heap after 1,000 contexts, MB', figure(memory[1000]), figure(memory[200]), 'After 200'],
    ),
    table(['Measure', 'Target', 'Measured', ''], ...targets(results)),
  ].join('\n\n');
}

function profiles({ profile, lifecycle }) {
  const phases = [50, 200].flatMap((size) =>
    ['reused', 'cold', 'plain'].map((key) => [
      `${SUITES[key]}, ${size} tables`,
      ...['build', 'query', 'close'].map((phase) => figure(lifecycle[size][key][phase])),
    ]),
  );
  return [
    bySize('The parts of a reset, ms', PROFILE, profile),
    table(['The parts of a suite, ms', 'Build', 'First query', 'Close'], ...phases),
  ].join('\n\n');
}

/** Rewrites the page and its chart, and gives the tables. */
async function publish(results, machine) {
  const bars = (labels, values, unit = 1) =>
    Object.entries(labels).map(([key, label]) => ({
      label,
      value: values[key].median / unit,
      ours: /^(ours|roaming|reused|cold)$/.test(key),
    }));
  const panels = [
    { title: 'Between two tests, 200 tables (ms)', bars: bars(RESETS, results.reset[200]) },
    {
      title: 'Build, first query and close, 200 tables (ms)',
      bars: bars(SUITES, results.lifecycle[200]),
    },
    {
      title: '40 suites of 25 tests, 50 tables, 2 workers (s)',
      bars: bars(RUNS, results.wholeRun, 1000),
    },
  ];
  fs.writeFileSync(join(ROOT, 'docs', 'benchmark.svg'), chart(panels, figure));

  const path = join(ROOT, 'docs', 'performance.md');
  const blocks = { figures: tables(results, machine), profile: profiles(results) };
  const format = (text) => prettier.format(text, { parser: 'markdown' });
  const page = fs
    .readFileSync(path, 'utf8')
    .replace(
      /(<!-- (figures|profile) -->).*?(?=<!-- end -->)/gs,
      (_, start, name) => `${start}\n\n${blocks[name]}\n\n`,
    );
  fs.writeFileSync(path, await format(page));
  return format(blocks.figures);
}

module.exports = { publish };
