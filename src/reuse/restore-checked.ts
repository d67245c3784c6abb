// Restores a context for its next user, and checks that the last one changed only its data.
import { DbContextError } from '../errors';
import type { MigratedContext } from '../isolation/isolation';
import { fingerprint } from './fingerprint';

type Context = Pick<MigratedContext, 'role' | 'resetter'>;

/** A database can be seen only from inside, and the admin's connection is not there. */
export function structureOf({ role: { admin, marker }, resetter }: Context): Promise<string> {
  const connection = marker.isolation === 'schema' ? admin : resetter;
  return connection.use((session) => fingerprint(session, marker));
}

/** Waits for `restoring`, and fails unless the context has the `expected` structure. */
export async function restoreChecked(
  context: Context,
  restoring: Promise<void>,
  expected: string | undefined,
): Promise<void> {
  // On two connections they can overlap: a reset puts back what it alters before it commits.
  if (context.role.marker.isolation === 'database') await restoring;
  const reading = structureOf(context);
  await Promise.allSettled([reading, restoring]);
  await restoring;
  if ((await reading) !== expected)
    throw new DbContextError('RESET_FAILED', 'its structure has changed');
}
