// Where the time of a reset goes: each of its round trips, beside an empty one.
import { Session } from '../dist/postgres/session';
import { repeat, summarise, time, type Bench, type Summary } from './measure';
import { project, write } from './project';
import { ours } from './suites';

/** The time of each round trip that `work` makes on the library's own connections. */
async function timeQueries(work: () => unknown): Promise<number[]> {
  const { run } = Session.prototype;
  const times: number[] = [];
  Session.prototype.run = function (sql) {
    const start = performance.now();
    return run.call(this, sql).finally(() => times.push(performance.now() - start));
  };
  await time(work).finally(() => (Session.prototype.run = run));
  if (times.length === 0) throw new Error('No query was seen.');
  return times;
}

export async function profile({ dir, sizes }: Bench) {
  const results: Record<number, Record<string, Summary>> = {};
  for (const size of sizes) {
    const suite = await ours(project(dir, size));
    await repeat(60, () => write(suite).then(suite.before));
    const resets = await repeat(100, () => write(suite).then(() => timeQueries(suite.before)));
    results[size] = {
      look: summarise(resets.map((times) => times[0])),
      restore: summarise(resets.map((times) => times.slice(1).reduce((sum, ms) => sum + ms, 0))),
      trip: summarise(await repeat(100, () => time(() => suite.query('SELECT')))),
    };
    await suite.close();
  }
  return results;
}
