// What both entries export: the names of pgsql-test and of pgsql-test/utils, but for getConnections.
export { DbAdmin, getPgRootAdmin, type SeedAdapter, type SeedContext } from './admin';
export { PgTestClient, type PgTestClientOpts } from './client';
export type { GetConnectionResult } from './connections';
export {
  extractPgErrorFields,
  formatPgError,
  formatPgErrorFields,
  getErrorCode,
  type PgErrorContext,
  type PgErrorFields,
} from './error-text';
export { PgTestConnector, type TeardownOptions } from './manager';
export type { GetConnectionOpts } from './options';
export { seed } from './seed';
export {
  composePruners,
  createSnapshot,
  defaultPruners,
  prune,
  pruneDates,
  pruneHashes,
  pruneIdArrays,
  pruneIds,
  prunePeoplestamps,
  pruneSchemas,
  pruneTokens,
  pruneUUIDs,
  snapshot,
  type IdHash,
} from './snapshot';
