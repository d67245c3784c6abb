// For suites written for pgsql-test. docs/pgsql-test.md lists the differences.
import { connections, type GetConnectionResult, type Seeds } from './connections';
import type { GetConnectionOpts } from './options';

export type { DbAdmin } from './admin';
export type { PgTestClient } from './client';
export type { PgTestConnector, TeardownOptions } from './manager';
export { seed, type SeedAdapter, type SeedContext } from './seed';
export { getErrorCode, snapshot } from './snapshot';
export type { GetConnectionOpts, GetConnectionResult };

const roles = {
  anonymous: 'anonymous',
  authenticated: 'authenticated',
  administrator: 'administrator',
};

/** A new database, seeded. With no `seeds`, by the plan of the module in `db.cwd`, if there is one. */
export function getConnections(
  options: GetConnectionOpts = {},
  seeds?: Seeds,
): Promise<GetConnectionResult> {
  return connections({ defaults: { roles } }, options, seeds);
}
