import type { Client } from 'pg';

/** Whether this release of pg can send a query before the last one has been answered. */
export const canPipeline = (client: Client): boolean => 'pipeline' in client;

/**
 * Sends both in one round trip, which halves the wait for each query of a test. pg's pipeline mode
 * is on for just this long, since it refuses COPY and cursors.
 */
export async function pipelined<T>(
  client: Client,
  first: () => Promise<void>,
  second: (client: Client) => Promise<T>,
): Promise<T> {
  Object.assign(client, { pipeline: true });
  const [before, after] = await Promise.allSettled([first(), second(client)]);
  Object.assign(client, { pipeline: false });
  if (before.status === 'rejected') throw before.reason;
  if (after.status === 'rejected') throw after.reason;
  return after.value;
}
