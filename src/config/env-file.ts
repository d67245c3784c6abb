import type * as Dotenv from 'dotenv';
import { DbContextError } from '../errors';
import { nativeRequire } from '../util/runtime';
import { findUp } from './find-up';
import { readTextFile } from './text-file';

export type Variables = Readonly<Record<string, string | undefined>>;

export interface EnvFile {
  readonly path: string;
  readonly variables: Variables;
}

/** The values that a # has ended in the middle of a word, and the line of each. */
const cutValues = new Map<unknown, string>();

/** An explanation, if `value` is what was left of a password or a URL in `.env.test`. */
export function cutAtHash(value: unknown): string | undefined {
  const place = cutValues.get(value);
  return (
    place && `${place} has a # outside quotes, which starts a comment. Put the value in quotes.`
  );
}

/**
 * The nearest `.env.test`. It is never copied into `process.env`.
 *
 * dotenv skips what it cannot read, which would send the tests to another server unnoticed. So it
 * gets one entry at a time. Errors give the line's number only: its text may hold a password.
 */
export function readEnvFile(cwd: string): EnvFile | undefined {
  const path = findUp(cwd, ['.env.test']);
  if (!path) return undefined;
  const { parse } = nativeRequire('dotenv') as typeof Dotenv;
  const lines = readTextFile(path, 'INVALID_CONFIG').split('\n');
  const variables: Record<string, string> = {};

  for (let index = 0; index < lines.length; index++) {
    let entry = lines[index] ?? '';
    if (/^\s*(#|$)/.test(entry)) continue;
    const place = `${path}:${index + 1}`;
    const quote = /^[^=]*=\s*(["'`])/.exec(entry)?.[1];
    while (quote && entry.indexOf(quote) === entry.lastIndexOf(quote)) {
      if (++index === lines.length) {
        throw new DbContextError('INVALID_CONFIG', `${place} opens a ${quote} that is not closed.`);
      }
      entry += `\n${lines[index]}`;
    }
    const parsed = parse(entry);
    if (Object.keys(parsed).length !== 1) {
      const message = `${place} is not one NAME=value entry. Mend it and its quotes, or start it with #.`;
      throw new DbContextError('INVALID_CONFIG', message);
    }
    for (const [name, value] of Object.entries(parsed)) {
      if (/PASS|URL/.test(name) && !quote && entry.includes(`${value}#`))
        cutValues.set(value, place);
      variables[name] = value;
    }
  }
  return { path, variables };
}
