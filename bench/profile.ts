// Where the time of a reset goes: each of its round trips, beside an empty one.
import { Client } from 'pg';
import { repeat, summarise, time, type Bench, type Summary } from './measure';
import { project, write } from './project';
import { ours } from './suites';

/** The time of each query that `work` sends. */
async function timeQueries(work: () => unknown): Promise<number[]> {
  const query = Client.prototype.query as (this: Client, ...args: unknown[]) => Promise<unknown>;
  const times: number[] = [];
  Client.prototype.query = function (this: Client, ...args: unknown[]) {
    const start = performance.now();
    return query.apply(this, args).finally(() => times.push(performance.now() - start));
  } as never;
  await time(work).finally(() => (Client.prototype.query = query as never));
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
