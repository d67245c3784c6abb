// The fast path. Splitting a file into fields costs more than the whole COPY, so a file in which no
// value needs respelling goes to the server as it is. This only recognises such files: whatever it
// does not accept takes the way through csv-parse, which gives the same rows.
import { escapeLiteral } from 'pg';
import type { CopyData } from '../source';
import { columnList, type Column } from '../tables';
import { cellKind, isVerbatim } from './cells';
import type { TextFile } from './encoding';
import type { Layout } from './layout';
import type { CsvOptions } from './options';

/** Keeps a pattern's backtracking stack, and the text held back between pieces, small. */
const MAX_LINE = 256 * 1024;

function decimalPattern(delimiter: string, { decimalMark }: CsvOptions): string {
  if (decimalMark === ',') return String.raw`-?\d+`;
  const unlikeThousands = String.raw`(?!-?[1-9]\d{0,2}\.\d{3}(?!\d))`;
  const guard = decimalMark === '.' || delimiter === ',' ? '' : unlikeThousands;
  return String.raw`${guard}-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?`;
}

function fieldPattern(column: Column, delimiter: string, options: CsvOptions): string {
  const bare = String.raw`[^"\r\n\0${delimiter}]*`;
  const inner = String.raw`[^"\r\n\0]*(?:""[^"\r\n\0]*)*`;
  const only = (value: string): string => `(?:${value}|"(?:${value})?")?`;
  if (isVerbatim(column)) return `(?:"${inner}"|${bare})`;
  switch (cellKind(column)) {
    case 'integer':
      return only(String.raw`-?\d+`);
    case 'decimal':
      return only(decimalPattern(delimiter, options));
    case 'money':
      return only(String.raw`-?\d+`);
    case 'date':
    case 'timestamp':
    case 'timestamptz':
      return only(String.raw`\d{4}-\d\d-\d\d(?:[T ][\d:.+Z-]+)?`);
    default:
      // Anything without spaces around it.
      return String.raw`(?:"(?!\s)${inner}(?<!\s)"|(?![^\S\t\r\n])${bare}(?<![^\S\t\r\n]))`;
  }
}

/** Whether every line matches `row`, and all end alike, as COPY demands. */
async function allLinesMatch(pieces: AsyncIterable<string>, row: string): Promise<boolean> {
  let line: RegExp | undefined;
  let rest = '';
  for await (const piece of pieces) {
    const text = rest + piece;
    const end = text.lastIndexOf('\n') + 1;
    if (end > 0) {
      line ??= new RegExp(row + (text[end - 2] === '\r' ? '\\r\\n' : '\\n'), 'y');
      line.lastIndex = 0;
      while (line.lastIndex < end) if (!line.test(text)) return false;
    }
    rest = text.slice(end);
    if (rest.length > MAX_LINE) return false;
  }
  return rest === '' || new RegExp(`^${row}$`).test(rest);
}

/** The file's own text for COPY, if COPY reads it exactly as we would. */
export async function plainCopyData(
  file: TextFile,
  { fields, delimiter, padded, dataStart }: Layout,
  options: CsvOptions,
): Promise<CopyData | undefined> {
  const columns = fields.filter((column) => column !== undefined);
  if (padded || columns.length < fields.length || !',;\t|'.includes(delimiter)) return undefined;

  // Blank rows need a closer look, and COPY would take a lone \. for the end of the data.
  const notEmpty = String.raw`(?!(?:[^\S\r\n]|["${delimiter}])*(?:[\r\n]|$))(?!\\\.)`;
  const patterns = columns.map((column) => fieldPattern(column, delimiter, options));
  const row = notEmpty + patterns.join(`[${delimiter}]`);
  if (!(await allLinesMatch(file.read(dataStart), row))) return undefined;

  const neverEmpty = columns.filter(({ mayBeEmpty }) => !mayBeEmpty);
  const forceNull = neverEmpty.length > 0 ? `, FORCE_NULL (${columnList(neverEmpty)})` : '';
  return {
    format: `FORMAT csv, DELIMITER ${escapeLiteral(delimiter)}${forceNull}`,
    chunks: file.read(dataStart),
  };
}
