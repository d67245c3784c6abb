// Masks what differs between runs. The masks are pgsql-test's, so that stored snapshots still match.

/** Gives known ids a label of their own: `{ [id]: 1 }` masks that id as `[ID-1]`. */
export type IdHash = Record<string, number | string>;

const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

const TEXT_MASKS: readonly (readonly [key: RegExp, value: RegExp, mask: string])[] = [
  [/(?:^|_)token$/, /^/, '[token]'],
  [/_by$/, /^/, '[peoplestamp]'],
  [/(?:_at|At)$/, /^20\d\d-\d\d-\d\d/, '[DATE]'],
  [/^(?:uuid|queue_name)$/, UUID, '[UUID]'],
  [/^gravatar$/, /^[\da-f]{32}$/i, '[gUUID]'],
  [/_hash$/, /^\$/, '[hash]'],
];

function mask(key: string, value: unknown, ids: IdHash): string | undefined {
  if (Object.prototype.toString.call(value) === '[object Date]') return '[DATE]';
  if (Array.isArray(value)) return key.endsWith('_ids') ? `[UUIDs-${value.length}]` : undefined;
  if (typeof value !== 'string' && typeof value !== 'number') return undefined;
  if (/^(?:id|rowId)$|_id$/.test(key) && value) {
    return Object.hasOwn(ids, value) ? `[ID-${ids[value]}]` : '[ID]';
  }
  if (typeof value === 'number') return undefined;
  return TEXT_MASKS.find(([keys, values]) => keys.test(key) && values.test(value))?.[2];
}

/** A copy of rows with their ids, dates, hashes and tokens masked. */
export function snapshot(value: unknown, ids: IdHash = {}): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => snapshot(item, ids));
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, mask(key, item, ids) ?? snapshot(item, ids)]),
  );
}

/** The first line of an error's message. */
export function getErrorCode(message: string): string {
  return message.replace(/\n.*/s, '');
}
