// Splits a file's data into records, with csv-parse.
import type * as CsvParse from 'csv-parse';
import { codeOf } from '../../errors';
import { nativeRequire } from '../../util/runtime';
import { seedError } from '../seed-error';
import type { TextFile } from './encoding';
import { LINE_ENDS, type Layout } from './layout';

export interface CsvRecord {
  /** As a spreadsheet counts: titles, the header and empty rows have numbers too. */
  readonly number: number;
  /** `null` where nothing is written, and `''` for a pair of quotes. */
  readonly cells: readonly (string | null)[];
}

const QUOTE_PROBLEMS: Record<string, string> = {
  CSV_QUOTE_NOT_CLOSED: 'a quote opens here and never closes.',
  CSV_INVALID_CLOSING_QUOTE: 'text follows a closing quote.',
  INVALID_OPENING_QUOTE: 'a quote stands inside an unquoted value.',
};

/** Asking csv-parse which fields were quoted slows it severalfold, so only files with `""` pay. */
async function mayHaveEmptyQuotes(file: TextFile, layout: Layout): Promise<boolean> {
  const edge = new Set([layout.delimiter, '\r', '\n', undefined]);
  let rest = '';
  for await (const piece of file.read(layout.dataStart)) {
    const text = rest + piece;
    for (let at = text.indexOf('""'); at >= 0; at = text.indexOf('""', at + 1)) {
      const opens = edge.has(text[at - 1]) || (layout.padded && text[at - 1] === ' ');
      if (opens && edge.has(text[at + 2])) return true;
    }
    rest = text.slice(-1);
  }
  return false;
}

function isEmpty(cells: CsvRecord['cells'], { fields }: Layout): boolean {
  // In a file of one column, a pair of quotes is the only way to write an empty string.
  if (fields.length === 1 && cells.length === 1 && cells[0] === '') return false;
  return cells.every((cell) => !cell?.trim());
}

/** The records below the header, in batches, without the empty ones. */
export async function* readRecords(file: TextFile, layout: Layout): AsyncGenerator<CsvRecord[]> {
  const { parse } = nativeRequire('csv-parse') as typeof CsvParse;
  const { delimiter, padded, fields } = layout;
  const watchQuotes = await mayHaveEmptyQuotes(file, layout);
  const parser = parse({
    delimiter: padded ? [`${delimiter} `, delimiter] : delimiter,
    record_delimiter: LINE_ENDS,
    relax_column_count: true,
    cast: watchQuotes && ((value, { quoting }) => (value === '' && !quoting ? null : value)),
  });

  let number = layout.headerRow;
  let batch: CsvRecord[] = [];
  // Taking the records here spares each a trip through the stream's queue.
  parser.push = (record: (string | null)[] | null): boolean => {
    if (record === null) return false;
    number++;
    const cells = watchQuotes ? record : record.map((cell) => cell || null);
    if (!isEmpty(cells, layout)) batch.push({ number, cells });
    return true;
  };
  // Errors arrive through the callbacks of write() and end().
  parser.on('error', () => undefined);
  const feed = async (piece?: string): Promise<CsvRecord[]> => {
    const error = await new Promise<unknown>((done) => {
      if (piece === undefined) parser.end(done as () => void);
      else parser.write(piece, done);
    });
    if (error) {
      const name = fields[(error as { index: number }).index]?.name;
      const place = { label: file.label, row: number + 1, columns: name ? [name] : [] };
      const problem = QUOTE_PROBLEMS[codeOf(error) ?? ''];
      const fix = 'Put the whole value in quotes, and double each quote inside it.';
      throw seedError(place, problem ? new Error(`${problem} ${fix}`, { cause: error }) : error);
    }
    const records = batch;
    batch = [];
    return records;
  };

  for await (const piece of file.read(layout.dataStart)) yield await feed(piece);
  yield await feed();
}
