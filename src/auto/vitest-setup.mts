// The first setup file of each Vitest test file. It is an ES module, as Vitest cannot be required.
import { createRequire } from 'node:module';
// @ts-expect-error Vitest is the project's dependency, and not ours.
import * as vitest from 'vitest';
import type * as Hooks from './vitest-hooks.js';

const { startFile } = createRequire(import.meta.url)('./vitest-hooks.js') as typeof Hooks;
await startFile(vitest as Hooks.Vitest);
