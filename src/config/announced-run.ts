import type { Owner } from '../util/process-identity';

/** How a setup entry tells its workers about the run. */
const VARIABLE = 'PG_TEST_SCHEMA_RUN';

/** The span within which suites share migrated schemas: a runner's invocation, or one process. */
export interface Run {
  readonly id: string;
  readonly owner: Owner;
  /** Whether files may be edited while it lasts. */
  readonly watch: boolean;
  readonly server: string;
}

/** Makes `run` the run of this process, and of those that it starts from now on. */
export function announceRun(run: Run): void {
  process.env[VARIABLE] = JSON.stringify(run);
}

/** The run that a setup entry announced, if this process is under one. */
export function announcedRun(): Run | undefined {
  const text = process.env[VARIABLE];
  return text ? (JSON.parse(text) as Run) : undefined;
}
