// Respells dates so that the server's DateStyle has no say in what they mean.
import { Unsettled, type Convention } from './convention';
import type { DateOrder } from './options';

const YEAR_FIRST = /^(\d{4,})([-/.])(\d{1,2})\2(\d{1,2})(?!\d)(.*)$/;
const COMPACT = /^(?:19|20)\d{6}(?:$|[T ])/;
const NUMERIC = /^(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{1,2})(?:(?:T|,? +)(.+))?$/;
const SHORT_NAMED = /^(\d{1,2})[-/ ]([a-z]{3,9})[-/ ](\d{2})(?: +(\d{1,2}:.+))?$/i;
const MONTH_NAME = /(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)/i;
const FULL_YEAR = /(?<![\d:+.])\d{4}(?![\d:])/;

/** PostgreSQL's own rule. */
function fullYear(digits: string): number {
  const year = Number(digits);
  return year + (year < 70 ? 2000 : 1900);
}

function twoDigitYear(cell: string): Error {
  return new Error(
    `"${cell}" is ambiguous: any of its numbers may be the year. Write the year in full, or set ` +
      "the dateOrder option to 'DMY', 'MDY' or 'YMD', which reads years as 1970 to 2069.",
  );
}

function isDayFirst(
  cell: string,
  first: number,
  second: number,
  orders: Convention<DateOrder>,
): boolean {
  // Either way it is the same date, or no date at all.
  if (first === second || (first > 12 && second > 12)) return true;
  if (first > 12 || second > 12) return orders.prove(first > 12 ? 'DMY' : 'MDY', cell) === 'DMY';
  const order = orders.choose(cell);
  if (order === 'YMD') throw new Error(`"${cell}" does not fit dateOrder: 'YMD'.`);
  if (order) return order === 'DMY';
  throw new Unsettled(
    orders,
    `"${cell}" is ambiguous: the day or the month may come first. ` +
      "Set the dateOrder option to 'DMY' or 'MDY', or write dates as YYYY-MM-DD.",
  );
}

function readNumeric(cell: string, parts: string[], orders: Convention<DateOrder>): string {
  const [, first = '', , second = '', third = '', time = ''] = parts;
  if (third.length === 4) {
    const dayFirst = isDayFirst(cell, Number(first), Number(second), orders);
    return `${third}-${dayFirst ? `${second}-${first}` : `${first}-${second}`} ${time}`;
  }
  switch (orders.given) {
    case 'DMY':
      return `${fullYear(third)}-${second}-${first} ${time}`;
    case 'MDY':
      return `${fullYear(third)}-${first}-${second} ${time}`;
    case 'YMD':
      return `${fullYear(first)}-${second}-${third} ${time}`;
    default:
      throw twoDigitYear(cell);
  }
}

/** A date or timestamp in a spelling with one meaning. The server checks that it exists. */
export function readDate(cell: string, orders: Convention<DateOrder>): string {
  if (/^\d{4}-\d\d-\d\d(?:[T ][\d:.+Z-]+)?$/.test(cell)) return cell;
  // People write GMT+2 for a zone east of Greenwich. PostgreSQL follows POSIX, where it is west.
  const text = cell.replace(/\s/g, ' ').replace(/(?:GMT|UTC)([+-][\d:]+)(?: \(.*\))?$/i, '$1');

  const iso = YEAR_FIRST.exec(text);
  if (iso) return `${iso[1]}-${iso[3]}-${iso[4]}${iso[5]}`;
  const numeric = NUMERIC.exec(text);
  if (numeric) return readNumeric(cell, numeric, orders).trimEnd();

  const short = SHORT_NAMED.exec(text);
  if (short) {
    if (!orders.given) throw twoDigitYear(cell);
    const [, first = '', month, third = '', time = ''] = short;
    const [day, year] = orders.given === 'YMD' ? [third, first] : [first, third];
    return `${day} ${month} ${fullYear(year)} ${time}`.trimEnd();
  }
  if (MONTH_NAME.test(text) && FULL_YEAR.test(text)) {
    return text.replace(/(?<=\d)(st|nd|rd|th)\b/i, '');
  }
  if (COMPACT.test(text) || /^[+-]?[a-z]+$/i.test(text)) return text;

  const hint = /^\d+([.,]\d+)?$/.test(text)
    ? "It may be a spreadsheet's day number: format the cells as dates before saving."
    : 'Write it as YYYY-MM-DD.';
  throw new Error(`"${cell}" is not a date. ${hint}`);
}
