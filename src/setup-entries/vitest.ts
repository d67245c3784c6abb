// test: { globalSetup: 'pg-test-schema/vitest' }
import { ownRun } from '../host-client/launch';
import { startRun } from '../host/start-run';

interface Project {
  readonly vitest?: { readonly config: { readonly watch: boolean } };
}

export = function setup(project: Project): Promise<() => Promise<void>> {
  ownRun();
  return startRun(project.vitest?.config.watch ?? true);
};
