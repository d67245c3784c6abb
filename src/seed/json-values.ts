// Spells JavaScript values for the column that receives them. pg alone cannot see the column, so it
// would send an array to jsonb as `{1,2}`.
import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { nativeRequire } from '../util/runtime';
import type { Value } from './source';
import type { Column, Kind } from './tables';

const DAY_MS = 86_400_000;

/** The value as pg would send it in a query. */
function asPgWould(value: object): string | null {
  const utils = nativeRequire('pg/lib/utils') as { prepareValue(value: object): string | null };
  return utils.prepareValue(value);
}

/** Refuses what JSON.stringify would drop or turn into something else. */
function assertStorable(value: unknown): void {
  if (typeof value === 'function' || typeof value === 'symbol') {
    throw new TypeError(`a ${typeof value} cannot be stored.`);
  }
  if (types.isPromise(value)) throw new TypeError('the value is a promise. Await it.');
  if (types.isMap(value) || types.isSet(value)) {
    throw new TypeError('a Map or Set cannot be stored. Use an object or an array.');
  }
  if (types.isDate(value) && Number.isNaN(value.getTime())) {
    throw new TypeError('the Date is invalid.');
  }
}

function toJson(root: unknown): string {
  let mark: string | undefined;
  const text = JSON.stringify(root, function (this: Record<string, unknown>, key, value: unknown) {
    assertStorable(this[key]);
    if (typeof value === 'number' && !Number.isFinite(value)) {
      throw new TypeError(`JSON has no ${value}.`);
    }
    return typeof value === 'bigint' ? `${(mark ??= randomUUID())}${value}` : value;
  });
  // JSON holds numbers of any size, but JSON.stringify writes a bigint only as a string.
  return mark ? text.replace(new RegExp(`"${mark}(-?\\d+)"`, 'g'), '$1') : text;
}

/** Whether a string is an object or array that its author has already serialised, as pg needs. */
function isSerialised(value: unknown): value is string {
  if (typeof value !== 'string' || !/^\s*[[{]/.test(value)) return false;
  try {
    JSON.parse(value);
    return true;
  } catch {
    return false;
  }
}

function encodeDate(date: Date, kind: Kind): string | null {
  const iso = date.toISOString();
  // pg reads columns without a zone as local time, and knows how to spell years BC and past 9999.
  if (kind === 'timestamp' || !/^(?!0000)\d{4}-/.test(iso)) return asPgWould(date);
  // new Date('2025-03-04') and new Date(2025, 2, 4) both mean that day, in every time zone.
  if (kind === 'date' && date.getTime() % DAY_MS !== 0) return asPgWould(date);
  return iso;
}

function encodeScalar(value: NonNullable<unknown>, kind: Kind): string | null {
  assertStorable(value);
  if (typeof (value as { toPostgres?: unknown }).toPostgres === 'function') {
    const own = asPgWould(value);
    return Buffer.isBuffer(own) ? encodeScalar(own, kind) : own;
  }
  if (kind === 'json') return isSerialised(value) ? value : toJson(value);
  if (types.isDate(value)) return encodeDate(value, kind);
  if (types.isAnyArrayBuffer(value)) return encodeScalar(new Uint8Array(value), kind);
  if (ArrayBuffer.isView(value)) {
    if (kind !== 'bytea') throw new TypeError('only a bytea column takes a buffer.');
    return `\\x${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('hex')}`;
  }
  if (typeof value === 'object') {
    // Classes such as Decimal and URL serialise to a string, which is the value without quotes.
    const json = toJson(value);
    return json.startsWith('"') ? (JSON.parse(json) as string) : json;
  }
  if (kind === 'integer' && Number.isInteger(value) && !Number.isSafeInteger(value)) {
    throw new RangeError(`${value} is too large for a number to hold exactly. Use a bigint.`);
  }
  return Object.is(value, -0) ? '-0' : String(value);
}

function encodeArray(items: readonly unknown[], kind: Kind, delimiter: string): string {
  const elements = Array.from(items, (item) => {
    if (Array.isArray(item) && kind !== 'json') return encodeArray(item, kind, delimiter);
    const text = item === null || item === undefined ? null : encodeScalar(item, kind);
    return text === null ? 'NULL' : `"${text.replace(/["\\]/g, '\\$&')}"`;
  });
  return `{${elements.join(delimiter)}}`;
}

/** Throws for a value that would not arrive intact. */
export function encode(value: unknown, { kind, arrayDelimiter }: Column): Value {
  if (value === undefined || value === null) return value;
  const text =
    arrayDelimiter && Array.isArray(value)
      ? encodeArray(value, kind, arrayDelimiter)
      : encodeScalar(value, arrayDelimiter ? 'other' : kind);
  if (text !== null && /[\0\p{Surrogate}]/u.test(text)) {
    throw new TypeError('PostgreSQL cannot store a NUL or half of a surrogate pair in text.');
  }
  return text;
}
