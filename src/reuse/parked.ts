// Finds what an earlier suite of the run migrated.
import { createHash, randomUUID } from 'node:crypto';
import { isFresh } from '../migrate/inputs';
import { processWide } from '../util/runtime';
import { readMarkers, type Marker, type Reusable } from '../ownership/marker';
import { announcedRun } from '../config/announced-run';
import type { BuildRequest } from '../isolation/isolation';

export type Parked = Marker & { readonly reusable: Reusable };

/** Two functions with the same text can still differ in what they close over. */
const functionIds = processWide('functions', () => new WeakMap<object, string>());

function serializable(_key: string, value: unknown): unknown {
  if (value instanceof RegExp) return String(value);
  if (typeof value !== 'function') return value;
  if (!functionIds.has(value)) functionIds.set(value, randomUUID());
  return functionIds.get(value);
}

/** Equal for builds that may share migrated state. Undefined if this one must not. */
export function reuseKey({ runId, settings, migrator }: BuildRequest): string | undefined {
  // In a watch mode, such a tool's files could be edited unseen. Only a setup entry can rule that out.
  if (migrator.opaque && announcedRun()?.watch !== false) return undefined;
  const { extensions, roles, allowSharedRoles, prefix, isolation, template } = settings;
  const parts = [
    runId,
    migrator.identity,
    extensions,
    roles,
    allowSharedRoles,
    prefix,
    isolation,
    template,
  ];
  return createHash('sha256').update(JSON.stringify(parts, serializable)).digest('base64url');
}

/** The parked contexts with this key whose migrations have not been edited since. */
export async function findParked({ admin }: BuildRequest, key: string): Promise<Parked[]> {
  const markers = await admin.use((session) => readMarkers(session));
  return markers.filter(
    (marker): marker is Parked =>
      marker.state === 'parked' && marker.reusable?.key === key && isFresh(marker.reusable.inputs),
  );
}
