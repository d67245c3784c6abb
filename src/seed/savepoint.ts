import type { ClientBase } from 'pg';

const NAME = 'pg_test_schema_rows';
const UNDO = `ROLLBACK TO SAVEPOINT ${NAME}; RELEASE SAVEPOINT ${NAME}`;

async function inSavepoint(client: ClientBase, work: () => unknown, end: string): Promise<void> {
  await client.query(`SAVEPOINT ${NAME}`);
  try {
    await work();
  } catch (error) {
    // Undoing fails only on a lost connection, and then the first error is the one that says why.
    await client.query(UNDO).catch(() => undefined);
    throw error;
  }
  await client.query(end);
}

/** Keeps what `work` did. If it throws, the transaction stays usable, to look for the cause. */
export function attempt(client: ClientBase, work: () => Promise<unknown>): Promise<void> {
  return inSavepoint(client, work, `RELEASE SAVEPOINT ${NAME}`);
}

/** Undoes what `work` did, whether it throws or not. Only its moves of sequences last. */
export function rehearse(client: ClientBase, work: () => Promise<unknown>): Promise<void> {
  return inSavepoint(client, work, UNDO);
}
