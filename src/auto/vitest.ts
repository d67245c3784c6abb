// plugins: [pgTestSchema()]
import { join } from 'node:path';
import { ownRun } from '../host/launch';
import { processWide } from '../util/runtime';
import { containGlobalSetup, prepare, refresh } from './main-process';

/** What we use of Vitest's own types, which this package does not depend on. */
interface Project {
  readonly config: {
    root: string;
    setupFiles: string[];
    globalSetup: string[];
    env?: Record<string, string>;
  };
  provide(key: never, value: never): void;
  onTestsRerun(listener: () => Promise<void>): void;
}

interface Context {
  readonly project: Project;
  readonly vitest: { readonly config: Project['config']; projects: Project[] };
}

export interface VitestPlugin {
  readonly name: string;
  config(config: object): void;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  configureVitest(context: any): void;
}

const SETUP_FILE = join(__dirname, 'vitest-setup.mjs').replaceAll('\\', '/');

const state = processWide('vitest', () => ({ contained: false }));

interface ViteConfig {
  test?: { server?: { deps?: { inline?: true | (string | RegExp)[] } } };
}

/** Vitest leaves node_modules to Node, which would run our setup file once for a worker's life. */
function inlineSetupFile(config: ViteConfig): void {
  const deps = (((config.test ??= {}).server ??= {}).deps ??= {});
  if (deps.inline !== true) deps.inline = [...(deps.inline ?? []), /auto\/vitest-setup\.mjs$/];
}

function configure({ project, vitest }: Context): void {
  const { root, setupFiles, globalSetup, env } = project.config;
  if (setupFiles.includes(SETUP_FILE)) return;
  ownRun();
  setupFiles.unshift(SETUP_FILE);
  project.provide('pg-test-schema' as never, root as never);
  project.onTestsRerun(refresh);

  const hasGlobalSetup = [...globalSetup, ...vitest.config.globalSetup].length > 0;
  if (hasGlobalSetup && !state.contained) {
    state.contained = true;
    containGlobalSetup(root);
  } else if (vitest.projects.length === 1) prepare(root, { ...process.env, ...env });
}

/** Gives each test file a migrated context of its own, and undoes each test. Needs Vitest 3.1. */
export function pgTestSchema(): VitestPlugin {
  return { name: 'pg-test-schema', config: inlineSetupFile, configureVitest: configure };
}
