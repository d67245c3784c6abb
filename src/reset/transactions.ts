// Transactions that a test left open. Their rows are invisible to us, and could be committed later.
import { DbContextError } from '../errors';
import { say } from '../util/log';
import { now, sleep } from '../util/runtime';
import { describeBackends, terminate, type Backend } from '../postgres/backends';
import type { Session } from '../postgres/session';
import { expectTermination } from '../postgres/shield';

/** Time for work in flight, such as a handler's last write after it has sent its response. */
const GRACE = 250;

const IS_OURS = 'usesysid = (SELECT oid FROM pg_roles WHERE rolname = session_user)';

/**
 * SQL: the role's open transactions, and other logins' that write to the relations.
 * pg_locks is slow, so it is read only when another login has written something.
 */
function open(relations: readonly number[]): string {
  return `pg_stat_get_activity(NULL) a
    WHERE pid <> pg_backend_pid() AND usesysid IS NOT NULL AND leader_pid IS NULL AND CASE
      WHEN ${IS_OURS}
        THEN backend_xid IS NOT NULL OR state ~ '^(active|idle in)'
      WHEN backend_xid IS NOT NULL THEN pid = ANY (array(
        SELECT pid FROM pg_locks WHERE mode <> 'AccessShareLock' AND granted
          AND relation IN (SELECT unnest('{${relations.join()}}'::oid[]))
          AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))) END`;
}

/** SQL: divides by zero if a transaction is open, which stops the statements sent after it. */
export function refuseOpenTransactions(relations: readonly number[]): string {
  return `SELECT 1 / (count(*) = 0)::int FROM ${open(relations)}`;
}

interface Open extends Backend {
  readonly ours: boolean;
  readonly id: string;
}

/** Waits for the transactions that are open now. Ends the role's own, and fails on another login's. */
export async function endOpenTransactions(
  session: Session,
  role: string,
  relations: readonly number[],
  timeout: number,
): Promise<void> {
  const look = (): Promise<Open[]> =>
    session.rows<Open>(
      `SELECT pid, pg_get_userbyid(usesysid) AS user, query, ${IS_OURS} AS ours,
         concat(pid, ' ', CASE WHEN ${IS_OURS} THEN xact_start::text ELSE backend_xid::text END) AS id
       FROM ${open(relations)}`,
    );
  const start = now();
  let left = await look();
  const first = new Set(left.map(({ id }) => id));

  for (let pause = 1; left.length > 0; pause = Math.min(pause * 2, 25)) {
    const ours = left.filter((found) => found.ours);
    if (ours.length > 0 && now() - start > Math.min(GRACE, timeout / 2)) {
      say(`rolled back what a test left open, by ending ${describeBackends(ours)}`);
      expectTermination(role);
      await terminate(session, 'pid = ANY ($1)', [ours.map(({ pid }) => pid)], timeout);
    } else if (now() - start > timeout) {
      throw new DbContextError(
        'LOCK_TIMEOUT',
        `Another login has uncommitted writes in "${role}": ${describeBackends(left)}. ` +
          'Commit or end that transaction, or raise the "timeout" option.',
      );
    } else await sleep(pause);
    left = (await look()).filter(({ id }) => first.has(id));
  }
}
