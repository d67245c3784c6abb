import { say } from './log';
import { processWide } from './runtime';

const said = processWide('said', () => new Set<string>());

/** Prints a line for the user, unless this process has printed the same one. */
export function sayOnce(message: string): void {
  if (said.has(message)) return;
  said.add(message);
  say(message);
}
