// What the two kinds of isolation have in common.
import type { Settings } from '../config/settings';
import { phase } from '../util/log';
import { toInputs, watchReads, type Stamps } from '../migrate/inputs';
import type { Migrator } from '../migrate/job';
import type { PoolLink } from '../postgres/pool-link';
import type { Releases } from '../util/releases';
import { Resetter, type ResetterOptions } from '../reset/resetter';
import type { Admin } from '../postgres/admin';
import { baselineSchema, type Inputs } from '../ownership/marker';
import type { Place } from './context-role';

export interface Request {
  readonly admin: Admin;
  readonly settings: Settings;
  readonly migrator: Migrator;
  /** The user's own choice of a name. */
  readonly name: string | undefined;
  /** The application's pools, which a migration function may use. */
  readonly links: readonly PoolLink[];
  /** Where to register each thing acquired. They run if the build fails, and at the end of `close()`. */
  readonly releases: Releases;
  readonly signal: AbortSignal;
}

/** A migrated schema or database, ready for seeds. */
export interface Home {
  readonly place: Place;
  readonly resetter: Resetter;
  /** Whether the present state is the resetter's baseline already. */
  readonly hasBaseline: boolean;
  /** Hands it, with its resetter, to the run's next suite. False if it is not fit for that. */
  park?(): Promise<boolean>;
}

export type Isolation = (request: Request) => Promise<Home>;

/** Stops waiting for `work` when the build is given up. Dropping the role then ends it. */
export function untilAborted<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const abort = (): void => reject(signal.reason);
    signal.addEventListener('abort', abort);
    void work()
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Runs the migrations into `place`. With `tracked`, gives the files that they read. */
export async function migrateInto(
  place: Place,
  request: Request,
  tracked: boolean,
): Promise<Inputs> {
  const { settings, migrator, signal, links } = request;
  const { login, confiner } = place;
  const { timeout, extensions, roles } = settings;
  const stamps: Stamps = new Map();
  await place.provisions.provide({ extensions, roles });
  await Promise.all(links.map((link) => link.point(login, timeout)));
  const run = (): Promise<void> =>
    untilAborted(signal, () => migrator.run({ login, confiner, timeout, stamps, signal }));
  await phase(`${place.name} migrated`, () => (tracked ? watchReads(stamps, run) : run()));
  confiner.finish();
  await Promise.all(links.map((link) => link.cut()));
  return toInputs(stamps);
}

/** `warm` is the resetter that parked the schema. It stays open for as long as that is parked. */
export function openResetter(
  place: Place,
  { settings, migrator, releases }: Request,
  leased = false,
  warm?: Resetter,
): Resetter {
  const options: ResetterOptions = {
    login: place.login,
    scope: { schema: place.provisions.schema, store: baselineSchema(place.name) },
    timeout: settings.timeout,
    preserve: settings.preserve,
    history: migrator.history,
    leased,
  };
  const resetter = warm?.resume(options) ?? new Resetter(options);
  releases.add(() => place.held && resetter.end());
  return resetter;
}
