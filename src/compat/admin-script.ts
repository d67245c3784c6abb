// A script. pgsql-test's admin methods are synchronous, so suites do not await them.
import { serveCall } from '../util/script-call';
import { tasks } from './admin-tasks';

serveCall<[task: keyof typeof tasks, ...args: unknown[]]>(([task, ...args]) =>
  (tasks[task] as (...args: unknown[]) => Promise<void>)(...args),
);
