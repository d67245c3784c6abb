// Advisory lock keys. Releases must agree on them to tell each other's live contexts from dead ones.
import { createHash } from 'node:crypto';

function key(text: string): string {
  const digest = createHash('sha256').update(`pg-test-schema:${text}`).digest();
  return (digest.readBigUInt64BE() >> 1n).toString();
}

/** Held by the one admin connection that may change or drop the context. */
export const ownerLock = (name: string): string => key(`owner:${name}`);

/** Held, shared, by the context's own connection: a second sign of life. */
export const presenceLock = (name: string): string => key(`presence:${name}`);

/** Held for as long as a run lasts. It keeps the run's parked schemas and templates alive. */
export const runLock = (id: string): string => key(`run:${id}`);

/** Held while the template for a reuse key is looked for and built. */
export const templateLock = (reuseKey: string): string => key(`template:${reuseKey}`);

/** Held while a build that found nothing in the cache makes room in it. */
export const CACHE_LOCK = key('cache');

/** Serialises changes to what suites share: extensions, roles, and grants on the database. */
export const LOCK_SHARED_OBJECTS = `SELECT pg_advisory_xact_lock(${key('shared')})`;

/** Every advisory lock that is held, in any database, and whether another backend is at work under it. */
export const HELD_LOCKS = `
  SELECT ((classid::int8 << 32) | objid::int8)::text AS key,
    pid IN (SELECT pid FROM pg_stat_get_activity(NULL)
      WHERE state = 'active' AND pid <> pg_backend_pid()) AS busy
  FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 1 AND granted`;
