// Splits a file's data into records, with csv-parse.
import type * as CsvParse from 'csv-parse';
import { codeOf } from '../../errors';
import { nativeRequire } from '../../util/runtime';
import { seedError } from '../seed-error';
import type { TextFile } from './encoding';
import { LINE_ENDS, type Layout } from './layout';

export interface CsvRecord {
  /** As a spreadsheet counts: titles, the header and blank rows have numbers too. */
  readonly number: number;
  readonly cells: readonly string[];
  /** Which cells stood in quotes. Empty if none did. */
  readonly quoted: readonly boolean[];
}

/** What csv-parse gives with its `raw` option. */
interface Parsed {
  readonly record: string[];
  readonly raw: string;
}

function quoteError(file: TextFile, row: number, column: string | undefined, what: string): Error {
  return seedError(
    { label: file.label, row, columns: column ? [column] : [] },
    `${what}. Put the whole value in quotes, and double each quote inside it.`,
  );
}

/**
 * Follows the cells through the record's own text. It stops short at a cell with text after its
 * closing quote, which csv-parse accepts, though a forgotten quote may have swallowed whole rows.
 */
function findQuotes({ record, raw }: Parsed, padded: boolean): boolean[] {
  const quoted: boolean[] = [];
  let at = 0;
  for (const cell of record) {
    if (padded && raw[at] === ' ' && !cell.startsWith(' ')) at++;
    const inQuotes = raw[at] === '"';
    const written = inQuotes ? `"${cell.replaceAll('"', '""')}"` : cell;
    if (inQuotes && !raw.startsWith(written, at)) break;
    quoted.push(inQuotes);
    at += written.length + 1;
  }
  return quoted;
}

/** The records below the header, in batches. */
export async function* readRecords(file: TextFile, layout: Layout): AsyncGenerator<CsvRecord[]> {
  const { parse } = nativeRequire('csv-parse') as typeof CsvParse;
  const { delimiter, padded, fields } = layout;
  let number = layout.headerRow;

  function toRecord(parsed: Parsed): CsvRecord {
    const hasQuotes = parsed.raw.includes('"');
    const quoted = hasQuotes ? findQuotes(parsed, padded) : [];
    if (hasQuotes && quoted.length < parsed.record.length) {
      const column = fields[quoted.length]?.name;
      throw quoteError(file, number + 1, column, 'text follows a closing quote');
    }
    return { number: ++number, cells: parsed.record, quoted };
  }

  const parser = parse({
    delimiter: padded ? [`${delimiter} `, delimiter] : delimiter,
    record_delimiter: LINE_ENDS,
    relax_column_count: true,
    // As in a spreadsheet, a quote inside an unquoted value is an ordinary character.
    relax_quotes: true,
    raw: true,
    // The records of one piece are read together, once it is parsed.
    readableHighWaterMark: Number.MAX_SAFE_INTEGER,
  } as CsvParse.Options);
  // Errors arrive through the callbacks of write() and end().
  parser.on('error', () => undefined);

  async function feed(piece?: string): Promise<CsvRecord[]> {
    const error = await new Promise<unknown>((done) => {
      if (piece === undefined) parser.end(done as () => void);
      else parser.write(piece, done);
    });
    if (codeOf(error) === 'CSV_QUOTE_NOT_CLOSED') {
      const column = fields[(error as { index: number }).index]?.name;
      throw quoteError(file, number + 1, column, 'a quote opens here and never closes');
    }
    if (error) throw error;
    const records: CsvRecord[] = [];
    for (let parsed; (parsed = parser.read());) records.push(toRecord(parsed));
    return records;
  }

  for await (const piece of file.read(layout.dataStart)) yield await feed(piece);
  yield await feed();
}
