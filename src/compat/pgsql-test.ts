// For suites written for pgsql-test. docs/pgsql-test.md lists the differences.
import { connections, type GetConnectionResult, type Seeds } from './connections';
import type { GetConnectionOpts } from './options';
import { USUAL_ROLES } from './roles';

export * from './shared-exports';

/** A new database, seeded. With no `seeds`, by the plan of the module in `db.cwd`, if there is one. */
export function getConnections(
  options: GetConnectionOpts = {},
  seeds?: Seeds,
): Promise<GetConnectionResult> {
  return connections({ defaults: { roles: USUAL_ROLES } }, options, seeds);
}
