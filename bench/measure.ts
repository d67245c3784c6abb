import { execFileSync, type ExecFileSyncOptionsWithStringEncoding } from 'node:child_process';
import { join } from 'node:path';

export const ROOT = join(__dirname, '..');

export interface Summary {
  median: number;
  low: number;
  high: number;
  samples: number;
}

/** What each part of the benchmark is given. */
export interface Bench {
  /** A temporary folder. */
  dir: string;
  /** The numbers of tables to measure with. */
  sizes: number[];
}

export type Report = (phase: string, ms: number) => void;
export type Turn = (report: Report) => number | number[] | Promise<number | number[]>;

export async function time(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The median and the quartiles. */
export function summarise(samples: number[]): Summary {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (share: number, round: (value: number) => number) =>
    sorted[round(share * (sorted.length - 1))];
  return {
    median: at(0.5, Math.round),
    low: at(0.25, Math.floor),
    high: at(0.75, Math.ceil),
    samples: samples.length,
  };
}

/**
 * Each round gives every contender a turn, in a rotating order. A turn gives one time or several.
 * It may also report its phases, which are summarised as "<contender> <phase>".
 */
export async function interleave(
  rounds: number,
  contenders: Record<string, Turn>,
): Promise<Record<string, Summary>> {
  const names = Object.keys(contenders);
  const samples = Object.fromEntries(names.map((name) => [name, [] as number[]]));
  for (let round = 0; round < rounds; round++) {
    for (const index of names.keys()) {
      const name = names[(index + round) % names.length];
      const report: Report = (phase, ms) => void (samples[`${name} ${phase}`] ??= []).push(ms);
      samples[name].push(...[await contenders[name](report)].flat());
    }
  }
  return Object.fromEntries(Object.entries(samples).map(([name, all]) => [name, summarise(all)]));
}

export async function repeat<T>(count: number, sample: () => Promise<T>): Promise<T[]> {
  const samples: T[] = [];
  while (samples.length < count) samples.push(await sample());
  return samples;
}

/** Runs code in a new process, and gives the JSON that it prints. */
export function inChild<T>(code: string, args: string[] = []): T {
  const options: ExecFileSyncOptionsWithStringEncoding = {
    cwd: ROOT,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  };
  return JSON.parse(execFileSync(process.execPath, ['--expose-gc', '-e', code, ...args], options));
}
