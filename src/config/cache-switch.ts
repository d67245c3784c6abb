// Decides whether migrated state is kept between runs.
import { DbContextError } from '../errors';
import { readEnvFile } from './env-file';
import type { Settings } from './settings';

const VARIABLE = 'PG_TEST_SCHEMA_CACHE';

function isBypassed(root: string): boolean {
  const value = process.env[VARIABLE] || readEnvFile(root)?.variables[VARIABLE] || '1';
  if (/^(1|true|0|false)$/i.test(value)) return /^(0|false)$/i.test(value);
  throw new DbContextError('INVALID_CONFIG', `${VARIABLE} must be 1, true, 0 or false.`);
}

/** The variable can only turn the cache off: a named server gets one only if the options say so. */
export function usesCache({ cache, admin, root }: Settings, inRun: boolean): boolean {
  return (cache ?? (inRun && !admin)) && !isBypassed(root);
}
