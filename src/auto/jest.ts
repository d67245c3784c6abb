// module.exports = pgTestSchema({ …the project's own config })
import { join, resolve } from 'node:path';
import { DbContextError } from '../errors';
import { ownRun } from '../host/launch';
import { processWide } from '../util/runtime';
import { containGlobalSetup } from './main-process';

/** What we use of Jest's configuration. */
interface Config {
  rootDir?: string;
  setupFiles?: string[];
  globalSetup?: string | null;
  globalTeardown?: string | null;
  runner?: string;
  testRunner?: string;
  projects?: (string | Config)[];
}

const state = processWide('jest', () => ({ contained: false }));

const file = (name: string): string => join(__dirname, `${name}.js`);

function wrap(config: Config): Config {
  if (config.testRunner === file('jest-test-runner')) return config;
  if (config.testRunner && !config.testRunner.includes('jest-circus')) {
    const message =
      'pg-test-schema/auto/jest needs jest-circus. Remove "testRunner" from the config.';
    throw new DbContextError('INVALID_CONFIG', message);
  }
  ownRun();
  if ((config.globalSetup || config.globalTeardown) && !state.contained) {
    state.contained = true;
    containGlobalSetup(resolve(config.rootDir ?? '.'));
  }
  if (config.projects) {
    const projects = config.projects.map((each) => (typeof each === 'string' ? each : wrap(each)));
    return { ...config, projects };
  }
  return {
    runner: file('jest-runner'),
    ...config,
    setupFiles: [file('jest-setup'), ...(config.setupFiles ?? [])],
    testRunner: file('jest-test-runner'),
  };
}

/**
 * Gives each test file a migrated context of its own, and undoes each test. It takes a config, or a
 * function that gives one, such as `next/jest` makes.
 */
export function pgTestSchema<Given extends object>(config?: Given): Given;
export function pgTestSchema(config: Config | (() => Config | Promise<Config>) = {}): object {
  return typeof config === 'function' ? async () => wrap(await config()) : wrap(config);
}
