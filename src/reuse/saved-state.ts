// Lets one context serve file after file: saves its data and structure, and returns to them.
import format from 'pg-format';
import type { MigratedContext } from '../isolation/isolation';
import { terminateRole } from '../postgres/backends';
import { randomPassword, sendPassword } from '../postgres/password';
import type { PinnedBaseline } from '../reset/resetter';
import { restoreChecked, structureOf } from './restore-checked';

export interface SavedState {
  readonly baseline: PinnedBaseline;
  readonly structure: string;
}

/** Saves the present baseline. It stays valid through later checkpoints. */
export async function saveState(context: MigratedContext, unused = false): Promise<SavedState> {
  const baseline = await context.resetter.pin();
  const known = unused ? context.structure : undefined;
  return { baseline, structure: known ?? (await structureOf(context)) };
}

/** Fails if more than rows and sequences have changed since. */
export function returnTo(context: MigratedContext, saved: SavedState): Promise<void> {
  return restoreChecked(context, context.resetter.returnTo(saved.baseline), saved.structure);
}

/** Gives the role another password, and ends its connections, except the resetter's. */
export async function changePassword(
  { role, resetter }: MigratedContext,
  password = randomPassword(),
): Promise<void> {
  const { admin, login, marker, name } = role;
  const spare = await resetter.pid();
  await admin.use(async (session) => {
    await sendPassword(password, (secret) =>
      session.run(format('ALTER ROLE %I PASSWORD %L', name, secret)),
    );
    // In place, since the resetter logs in with this object if it loses its connection.
    login.config.password = password;
    await terminateRole(session, marker, admin.timeout, spare);
  });
}
