// Respells numbers as PostgreSQL reads them.
import { Unsettled, type Convention } from './convention';
import type { DecimalMark } from './options';

/** Groups of three, or the Indian groups of two before the last, all with the same separator. */
function spelling(mark: string, separators: string): RegExp {
  const groups = `[1-9]\\d{0,2}(?<by>[${separators}])(?:\\d{3}\\k<by>|\\d{2}\\k<by>)*\\d{3}`;
  return new RegExp(
    `^(?<sign>[+-]?)(?=[${mark}]?\\d)(?<whole>\\d*|${groups})` +
      `(?:[${mark}](?<fraction>\\d*))?(?<exponent>[eE][+-]?\\d+)?$`,
  );
}

const SPELLINGS: Record<DecimalMark, RegExp> = {
  '.': spelling('.', ",\\s'’"),
  ',': spelling(',', ".\\s'’"),
};

function readWith(mark: DecimalMark, text: string): string | undefined {
  const parts = SPELLINGS[mark].exec(text)?.groups;
  if (!parts) return undefined;
  const { sign, whole = '', by, fraction, exponent = '' } = parts;
  const digits = by ? whole.replaceAll(by, '') : whole;
  return `${sign}${digits || '0'}${fraction ? `.${fraction}` : ''}${exponent}`;
}

/**
 * The number with a decimal point and no grouping, or undefined for any other text.
 * With `pointIsUsual`, `1.234` is a fraction unless the file proves otherwise.
 */
export function readNumber(
  cell: string,
  marks: Convention<DecimalMark>,
  pointIsUsual: boolean,
): string | undefined {
  if (/^-?\d+$/.test(cell)) return cell;
  const text = cell.replace(/^\u2212/, '-');
  const readings = { '.': readWith('.', text), ',': readWith(',', text) };
  if (readings['.'] === readings[',']) return readings['.'];
  if (readings[','] === undefined) return readings[marks.prove('.', cell)];
  if (readings['.'] === undefined) return readings[marks.prove(',', cell)];

  const mark = marks.choose(cell);
  if (mark) return readings[mark];
  if (pointIsUsual && marks.searched && text.includes('.')) return readings['.'];
  throw new Unsettled(
    marks,
    `"${cell}" is ambiguous: it is ${readings['.']} with a decimal point, and ${readings[',']} ` +
      "with a decimal comma. Set the decimalMark option to '.' or ','.",
  );
}
