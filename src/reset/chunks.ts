// Each table that a transaction uses takes slots of the server's lock table, which all suites
// share. These limits keep a large schema within the default max_locks_per_transaction.

export const TABLES_IN_A_STATEMENT = 100;
export const SEQUENCES_IN_A_STATEMENT = 500;
/** Work on more tables than this is split over several transactions. */
export const TABLES_IN_A_TRANSACTION = 300;

export function chunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, index) =>
    items.slice(index * size, (index + 1) * size),
  );
}
