// Masks what differs between runs. The masks are pgsql-test's, so that stored snapshots still match.
import { types } from 'node:util';

/** Gives known ids a label of their own: `{ [id]: 1 }` masks that id as `[ID-1]`. */
export type IdHash = Record<string, number | string>;

// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Row = Record<string, any>;
/** Gives a copy of a row with some of its own values masked. */
export type Pruner = (row: Row) => Row;

const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
const ANY = /^/;

/** `mask` gives undefined for a value that stays. */
function masking(mask: (key: string, value: unknown) => unknown): Pruner {
  return (row) =>
    Object.fromEntries(Object.entries(row).map(([key, value]) => [key, mask(key, value) ?? value]));
}

function maskingText(keys: RegExp, texts: RegExp, mask: string): Pruner {
  return masking((key, value) =>
    typeof value === 'string' && keys.test(key) && texts.test(value) ? mask : undefined,
  );
}

export function composePruners(...pruners: Pruner[]): Pruner {
  return (row) => pruners.reduce((pruned, pruner) => pruner(pruned), row);
}

export const pruneTokens = maskingText(/(?:^|_)token$/, ANY, '[token]');
export const prunePeoplestamps = maskingText(/_by$/, ANY, '[peoplestamp]');
export const pruneHashes = maskingText(/_hash$/, /^\$/, '[hash]');
export const pruneSchemas = maskingText(ANY, /^zz-/, '[schemahash]');

export const pruneDates = composePruners(
  masking((_, value) => (types.isDate(value) ? '[DATE]' : undefined)),
  maskingText(/(?:_at|At)$/, /^20\d\d-\d\d-\d\d/, '[DATE]'),
);

export const pruneUUIDs = composePruners(
  maskingText(/^(?:uuid|queue_name)$/, UUID, '[UUID]'),
  maskingText(/^gravatar$/, /^[\da-f]{32}$/i, '[gUUID]'),
);

export const pruneIdArrays = masking((key, value) =>
  key.endsWith('_ids') && Array.isArray(value) ? `[UUIDs-${value.length}]` : undefined,
);

export function pruneIds(row: Row, ids: IdHash = {}): Row {
  return masking((key, value) => {
    const isId = typeof value === 'string' || typeof value === 'number';
    if (!isId || !value || !/^(?:id|rowId)$|_id$/.test(key)) return undefined;
    return Object.hasOwn(ids, value) ? `[ID-${ids[value]}]` : '[ID]';
  })(row);
}

/** What `prune` and `snapshot` apply, besides `pruneIds`. */
export const defaultPruners: Pruner[] = [
  pruneTokens,
  prunePeoplestamps,
  pruneDates,
  pruneIdArrays,
  pruneUUIDs,
  pruneHashes,
];

/** Masks one row's own values, and not those of the objects in it. */
export function prune(row: Row, ids?: IdHash): Row {
  return pruneIds(composePruners(...defaultPruners)(row), ids);
}

/** A `snapshot` with other pruners. It always masks ids. */
export function createSnapshot(pruners: Pruner[]): (value: unknown, ids?: IdHash) => unknown {
  const pruner = composePruners(...pruners);
  return function masked(value, ids): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map((item) => masked(item, ids));
    return masking((_, item) => masked(item, ids))(pruneIds(pruner(value), ids));
  };
}

/** A copy of rows with their ids, dates, hashes and tokens masked, at any depth. */
export const snapshot = createSnapshot(defaultPruners);
