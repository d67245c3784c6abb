import { nativeRequire } from '../util/runtime';
import type * as Module from './guard';

/**
 * The process's guard, which watches from the first call on. Node loads it, and not the test
 * runner, because its patch outlives a test file and must not hold that file's sandbox.
 */
export function loginGuard(): Module.Guard {
  return (nativeRequire('../guard/guard') as typeof Module).guard;
}
