// Finds a file's header and delimiter, by looking for the names of the table's columns.
import type * as CsvParse from 'csv-parse/sync';
import { nativeRequire } from '../../util/runtime';
import { seedError } from '../seed-error';
import { whyNotWritable, type Column, type Table } from '../tables';
import type { TextFile } from './encoding';

export interface Layout {
  readonly delimiter: string;
  /** Whether a space follows each delimiter, and so belongs to it. */
  readonly padded: boolean;
  /** The column of each field. A field with no heading has none, and must stay empty. */
  readonly fields: readonly (Column | undefined)[];
  readonly headerRow: number;
  /** How many characters come before the first row of data. */
  readonly dataStart: number;
  /** Whether COPY may have written the file from a table that takes a row of NULLs. */
  readonly mayHaveNullRows: boolean;
}

interface Sampled {
  readonly cells: string[];
  /** Where the record ends, in bytes of UTF-8. */
  readonly end: number;
}

export const LINE_ENDS = ['\r\n', '\n', '\r'];
const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_CHARACTERS = 128 * 1024;
const SAMPLE_ROWS = 50;

async function readHead(file: TextFile): Promise<Buffer> {
  let head = '';
  for await (const piece of file.read()) {
    head += piece;
    if (head.length >= SAMPLE_CHARACTERS) break;
  }
  return Buffer.from(head);
}

/** Forgiving, because a title is not CSV and the sample may end anywhere. */
function sample(head: Buffer, delimiter: string): Sampled[] {
  const { parse } = nativeRequire('csv-parse/sync') as typeof CsvParse;
  const records: Sampled[] = [];
  parse(head, {
    delimiter,
    record_delimiter: LINE_ENDS,
    relax_column_count: true,
    relax_quotes: true,
    skip_records_with_error: true,
    to: SAMPLE_ROWS,
    on_record: (cells, { bytes }) => {
      records.push({ cells, end: bytes });
      return cells;
    },
  });
  return records;
}

const isFilled = (cell: string | undefined): boolean => Boolean(cell?.trim());

/** `Full Name`, `full-name` and `fullName` all stand for `full_name`. */
function simplify(name: string): string {
  return name
    .normalize('NFC')
    .toLowerCase()
    .replace(/[\s_.\-\u200b]/g, '');
}

function columnsNamed(table: Table, heading: string): Column[] {
  const tests = [
    (name: string) => name === heading,
    (name: string) => name === heading.trim(),
    (name: string) => name.toLowerCase() === heading.trim().toLowerCase(),
    (name: string) => simplify(name) === simplify(heading),
  ];
  const matches = tests.map((test) => table.columns.filter(({ name }) => test(name)));
  return matches.find((columns) => columns.length > 0) ?? [];
}

function fieldsOf(label: string, table: Table, row: number, cells: string[]): Layout['fields'] {
  const seen = new Set<Column>();
  return cells.map((heading) => {
    if (!isFilled(heading)) return undefined;
    const place = { label, row, columns: [heading.trim()] };
    const [column, other] = columnsNamed(table, heading);
    if (!column || column.generated) throw seedError(place, whyNotWritable(table, column));
    if (other) {
      throw seedError(place, `it may mean ${column.name} or ${other.name}. Spell it exactly.`);
    }
    if (seen.has(column)) throw seedError(place, `the header names ${column.name} twice.`);
    seen.add(column);
    return column;
  });
}

/** Tells a row of data that was sorted above the header from a title, which is safe to skip. */
function looksLikeData(cells: string[], fields: Layout['fields']): boolean {
  const filled = cells.filter(isFilled).length;
  if (cells.length !== fields.length || filled < 2) return false;
  const figures = cells.filter((cell, index) => {
    return isFilled(cell) && /^(integer|decimal|date|timestamp)/.test(fields[index]?.kind ?? '');
  });
  if (figures.length > 0) return figures.every((cell) => /^\s*[+-]?\d/.test(cell));
  return filled === fields.length && !cells[0]?.trimEnd().endsWith(':');
}

/** A file as COPY writes it starts with the columns' exact names, and leaves nothing to guess. */
function exactLayout(head: Buffer, table: Table): Layout | undefined {
  const [header] = sample(head, ',');
  const writable = table.columns.filter(({ generated }) => !generated);
  const fields = header?.cells.map((cell) => writable.find(({ name }) => name === cell)) ?? [];
  // One name alone may be a title.
  if (!header || fields.length < Math.min(2, writable.length)) return undefined;
  if (fields.includes(undefined) || new Set(fields).size < fields.length) return undefined;
  return {
    delimiter: ',',
    padded: false,
    fields,
    headerRow: 1,
    dataStart: head.toString('utf8', 0, header.end).length,
    mayHaveNullRows: fields.length === writable.length && writable.every((c) => c.nullable),
  };
}

/** The header is the first of the rows near the top that names the most columns. */
export async function findLayout(file: TextFile, table: Table, given?: string): Promise<Layout> {
  const { label } = file;
  const head = await readHead(file);
  const exact = (given ?? ',') === ',' && exactLayout(head, table);
  if (exact) return exact;
  const start = head.toString('utf8', 0, 200);
  if (head.toString().trim() === '') {
    throw seedError({ label }, 'the file is empty. It needs at least a header.');
  }
  const declared = given ?? /^"?sep=([^"\r\n\0])"?[\r\n]/i.exec(start)?.[1];
  const names = new Set(table.columns.map(({ name }) => simplify(name)));

  let best = { score: 0, delimiter: ',', index: 0, records: [] as Sampled[] };
  for (const plain of declared ? [declared] : DELIMITERS) {
    for (const delimiter of [plain, `${plain} `]) {
      const records = sample(head, delimiter);
      for (const [index, { cells }] of records.entries()) {
        const known = cells.filter(isFilled).map(simplify);
        const score = new Set(known.filter((name) => names.has(name))).size;
        const wins = score > best.score || (score === best.score && index < best.index);
        if (wins) best = { score, delimiter, index, records };
      }
    }
  }
  const { index, records } = best;
  const header = records[index];
  if (!header) {
    throw seedError(
      { label, row: 1 },
      `found no header. The file starts with ${JSON.stringify(start.split(/[\r\n]/)[0])}, and ` +
        `the columns are ${table.columns.map(({ name }) => name).join(', ')}. ` +
        'Add a row that names them, or set the delimiter option.',
    );
  }

  const fields = fieldsOf(label, table, index + 1, header.cells);
  const stray = records.slice(0, index).findIndex(({ cells }) => looksLikeData(cells, fields));
  if (stray >= 0) {
    throw seedError(
      { label, row: stray + 1 },
      `this looks like data, but the header is in row ${index + 1}. Move or remove this row.`,
    );
  }
  const delimiter = best.delimiter.charAt(0);
  return {
    delimiter,
    padded: isPadded(head, delimiter, index, fields.length),
    fields,
    headerRow: index + 1,
    dataStart: head.toString('utf8', 0, header.end).length,
    mayHaveNullRows: false,
  };
}

/** Only when the header and the rows below it agree: otherwise a leading space is part of a text. */
function isPadded(head: Buffer, delimiter: string, header: number, width: number): boolean {
  const records = sample(head, `${delimiter} `).slice(header);
  if (width < 2 || records[0]?.cells.length !== width) return false;
  // The sample may have cut its last record short.
  if (head.length >= SAMPLE_CHARACTERS) records.pop();
  return records.every(({ cells }) => {
    // An editor may have trimmed the space after a row's last delimiter.
    const trimmed = cells.at(-1)?.endsWith(delimiter) ? 1 : 0;
    return cells.length + trimmed >= width || !isFilled(cells.join('').replaceAll(delimiter, ''));
  });
}
