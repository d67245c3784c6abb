// Turns the results into the tables and the chart of docs/performance.md.
import fs from 'node:fs';
import { join } from 'node:path';
import * as prettier from 'prettier';
import { chart } from './chart';
import { figure, spread, table } from './format';
import { ROOT, type Summary } from './measure';
import type { Results } from './parts';
import { PROFILED } from './runs';
import { targets } from './targets';

type Labels = Record<string, string>;
type Figures = Record<string, Summary>;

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
  cachedSchema: 'Auto entry, cached schema',
  cachedDatabase: 'Auto entry, cached database',
  schema: 'Auto entry, schema',
  database: 'Auto entry, database',
  hooks: 'Hooks and the setup entry',
  rollback: 'Script with a rollback',
  delete: 'Script with DELETE',
  truncate: 'Script with TRUNCATE',
  pgsqlTest: 'pgsql-test',
  pglite: 'PGlite',
  neverConnects: 'Auto entry, files that never connect',
  none: 'No database',
};
const RUN_PHASES = {
  setup: 'Setup files',
  import: 'Imports',
  tests: 'Tests and hooks',
};
const PROFILE = {
  look: 'Find what changed',
  restore: 'Restore three tables and their sequences',
  trip: 'An empty round trip, which each of these includes',
};

function bySize(title: string, labels: Labels, results: Record<number, Figures>): string {
  const sizes = Object.keys(results).map(Number);
  return table(
    [title, ...sizes.map((size) => `${figure(size)} tables`)],
    ...Object.entries(labels).map(([key, label]) => [
      label,
      ...sizes.map((size) => spread(results[size][key])),
    ]),
  );
}

function tables(results: Results, machine: string): string {
  const { reset, lifecycle, client, seeded, drift, csv, memory, changedRow, inserts } = results;
  const { vitest, jest, oneFile } = results;
  const seconds = (run?: Summary): string => (run ? spread(run, 1000) : '');
  return [
    `Measured on ${machine}.`,
    table(
      ['40 files of 10 tests, seconds', 'Vitest', 'Jest'],
      ...Object.entries(RUNS).map(([key, label]) => [
        label,
        seconds(vitest[key]),
        seconds(jest[key]),
      ]),
    ),
    table(
      ['One file again, Vitest', 'Seconds'],
      ...[160, 800].map((steps) => [
        `Embedded server, ${steps} migrations`,
        seconds(oneFile[steps]),
      ]),
      ['No database', seconds(oneFile.none)],
    ),
    bySize('Between two tests, ms', RESETS, reset),
    bySize('Build, first query and close, ms', SUITES, lifecycle),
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
      ...Object.entries(changedRow).map(([rows, { ours, count }]) => [
        `reset() of one row in ${figure(Number(rows))}`,
        spread(ours),
        spread(count),
        'count(\\*)',
      ]),
      ['A build from 100,000 INSERTs', spread(inserts.ours), spread(inserts.psql), 'psql'],
      ['A million-row CSV', spread(csv.times.clean), spread(csv.times.copy), 'A bare COPY'],
      ['Heap after 1,000 contexts, MB', figure(memory[1000]), figure(memory[200]), 'After 200'],
    ),
    table(['Measure', 'Target', 'Measured', ''], ...targets(results)),
  ].join('\n\n');
}

function profiles({ profile, lifecycle, runProfile, hostProfile }: Results): string {
  const phases = [50, 200].flatMap((size) =>
    (['reused', 'cold', 'plain'] as const).map((key) => [
      `${SUITES[key]}, ${size} tables`,
      ...['build', 'query', 'close'].map((phase) =>
        figure(lifecycle[size][`${key} ${phase}`].median),
      ),
    ]),
  );
  const hostPhases = [...new Set(Object.values(hostProfile).flatMap(Object.keys))];
  return [
    table(
      ["Vitest's own account of a run, seconds", 'Whole', ...Object.values(RUN_PHASES)],
      ...PROFILED.map((name) => [
        RUNS[name],
        figure(runProfile[name].median / 1000),
        ...Object.keys(RUN_PHASES).map((phase) =>
          figure(runProfile[`${name} ${phase}`].median / 1000),
        ),
      ]),
    ),
    table(
      ["The host's phases in one run, summed, ms", ...Object.keys(hostProfile)],
      ...hostPhases.map((phase) => [
        phase,
        ...Object.values(hostProfile).map((sums) => figure(sums[phase] ?? 0)),
      ]),
    ),
    bySize('The parts of a reset, ms', PROFILE, profile),
    table(['The parts of a suite, ms', 'Build', 'First query', 'Close'], ...phases),
  ].join('\n\n');
}

/** Rewrites the page and its chart, and gives the tables. */
export async function publish(results: Results, machine: string): Promise<string> {
  const bars = (labels: Labels, values: Figures, unit = 1) =>
    Object.entries(labels).map(([key, label]) => ({
      label,
      value: values[key].median / unit,
      ours: /^(reset|pg-test-schema|Auto|Hooks)/.test(label),
    }));
  const panels = [
    {
      title: 'Vitest, 40 files of 10 tests, 2 workers (s)',
      bars: bars(RUNS, results.vitest, 1000),
    },
    { title: 'Between two tests, 200 tables (ms)', bars: bars(RESETS, results.reset[200]) },
    {
      title: 'Build, first query and close, 200 tables (ms)',
      bars: bars(SUITES, results.lifecycle[200]),
    },
  ];
  fs.writeFileSync(join(ROOT, 'docs', 'benchmark.svg'), chart(panels, figure));

  const path = join(ROOT, 'docs', 'performance.md');
  const blocks: Labels = { figures: tables(results, machine), profile: profiles(results) };
  const format = (text: string) => prettier.format(text, { parser: 'markdown' });
  const page = fs
    .readFileSync(path, 'utf8')
    .replace(
      /(<!-- (figures|profile) -->).*?(?=<!-- end -->)/gs,
      (_, start, name) => `${start}\n\n${blocks[name]}\n\n`,
    );
  fs.writeFileSync(path, await format(page));
  return format(blocks.figures);
}
