// A global setup that stops a run in which the plugin is listed but has reached no project.
// The tests would otherwise pass, on the real database.
import { DbContextError } from '../errors';
import { vitestState } from './vitest-state';

export = function check(): void {
  if (vitestState.configured) return;
  throw new DbContextError(
    'INVALID_CONFIG',
    'pgTestSchema() has not reached any test. It needs Vitest 3.1 or later. With "projects" or a ' +
      'workspace, put it in the plugins of each project that needs a database.',
  );
};
