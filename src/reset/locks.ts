// Keeps writers out while a reset writes, without ever deadlocking with them.
import { SQLSTATE, codeOf } from '../errors';
import { literal } from '../sql/quote';

/** The SQLSTATE `serialization_failure`. We raise it when the data has changed since the probe. */
export const OVERTAKEN = '40001';

/**
 * The longest wait, in ms, for a lock while we hold others. Whoever has that lock may be waiting
 * for ours, so we give way long before the server would end one of us as deadlocked.
 */
const WAIT_WHILE_HOLDING = 200;
/** How long one round tries to get all locks, in ms. */
const ROUND = 250;

/** Whether another connection was in the way, so that trying again can help. */
export function isContention(error: unknown): boolean {
  const codes: unknown[] = [SQLSTATE.lockNotAvailable, SQLSTATE.deadlock, OVERTAKEN];
  return codes.includes(codeOf(error));
}

/** Each round is more patient. The fourth outlasts the second after which autovacuum gives way. */
const waitIn = (round: number): number => 20 * 4 ** Math.min(round, 3);

/** SQL: limits each wait for a lock, for the rest of the transaction. */
export function limitLockWaits(round: number): string {
  return `SET LOCAL lock_timeout = ${Math.min(waitIn(round), WAIT_WHILE_HOLDING)}`;
}

/** SQL: locks tables against writers, or fails at once. Readers go on. */
export function lockAtOnce(names: readonly string[]): string[] {
  const list = names.map((name) => `ONLY ${name}`).join();
  return list ? [`LOCK ${list} IN EXCLUSIVE MODE NOWAIT`] : [];
}

/**
 * SQL: locks all the tables while others are using them. Writers take their locks in any order, so
 * no fixed order is safe. When a table stays busy, this lets go of all and starts with that one.
 */
export function lockAll(names: readonly string[], round: number, readersToo: boolean): string {
  const mode = readersToo ? 'ACCESS EXCLUSIVE' : 'EXCLUSIVE';
  return `DO ${literal(`DECLARE
    names text[] := ARRAY[${names.map((name) => literal(name)).join()}]::text[];
    name text;
    deadline timestamptz := clock_timestamp() + interval '${ROUND} ms';
  BEGIN LOOP
    BEGIN
      SET LOCAL lock_timeout = ${waitIn(round)};
      FOREACH name IN ARRAY names LOOP
        EXECUTE 'LOCK ONLY ' || name || ' IN ${mode} MODE';
        ${limitLockWaits(round)};
      END LOOP;
      RETURN;
    EXCEPTION WHEN lock_not_available THEN
      IF clock_timestamp() > deadline THEN RAISE; END IF;
      names := name || array_remove(names, name);
    END;
  END LOOP; END`)}`;
}
