// Jest's `runner`. It runs in the main process once for each run, also in watch mode.
import { jestPart } from './jest-parts';
import { prepare, refresh } from './main-process';

interface Config {
  readonly rootDir: string;
  readonly globals: object;
  readonly setupFiles: readonly string[];
}

interface Test {
  readonly context: { config: Config };
}

const SETUP_FILE = require.resolve('./jest-setup');

/** Only now is the config complete. Our setup file needs its folder, and must precede a preset's. */
function completed(config: Config): Config {
  return {
    ...config,
    globals: { ...config.globals, __pgTestSchemaDir: config.rootDir },
    setupFiles: [SETUP_FILE, ...config.setupFiles.filter((path) => path !== SETUP_FILE)],
  };
}

type Runner = new (...args: unknown[]) => {
  runTests(tests: readonly Test[], ...rest: unknown[]): Promise<void>;
};

let hasRun = false;

export = class extends jestPart<Runner>('jest-runner') {
  override async runTests(tests: readonly Test[], ...rest: unknown[]): Promise<void> {
    if (hasRun) await refresh();
    hasRun = true;
    if (tests[0]) prepare(tests[0].context.config.rootDir);
    for (const context of new Set(tests.map((test) => test.context)))
      context.config = completed(context.config);
    return super.runTests(tests, ...rest);
  }
};
