import { now, processWide } from './runtime';

/** Prints one line for the user on stderr. */
export function say(message: string): void {
  process.stderr.write(`pg-test-schema: ${message}\n`);
}

const said = processWide('said', () => new Set<string>());

/** As `say`, unless this process has said it before. */
export function sayOnce(message: string): void {
  if (!said.has(message)) say(message);
  said.add(message);
}

function debugging(): boolean {
  const patterns = process.env.DEBUG?.split(/[\s,]+/) ?? [];
  if (patterns.includes('-pg-test-schema')) return false;
  return patterns.some((pattern) => /^(\*|pg-test-schema(:?\*)?)$/.test(pattern));
}

/** Prints a line under `DEBUG=pg-test-schema`. */
export function debug(message: string): void {
  if (debugging()) say(message);
}

/** Runs `work`. Under `DEBUG=pg-test-schema`, prints its label and time once it has succeeded. */
export async function phase<T>(label: string | (() => string), work: () => Promise<T>): Promise<T> {
  const start = now();
  const result = await work();
  if (debugging()) {
    say(`${typeof label === 'string' ? label : label()} (${(now() - start).toFixed(1)} ms)`);
  }
  return result;
}
