// Turns records into rows of values that PostgreSQL cannot misread.
import { seedError } from '../seed-error';
import { type CopyData, type Row, type Value } from '../source';
import type { Column, Kind } from '../tables';
import { Convention, Unsettled } from './convention';
import { readDate } from './dates';
import type { TextFile } from './encoding';
import type { Layout } from './layout';
import { readNumber } from './numbers';
import type { CsvOptions } from './options';
import { readRecords, type CsvRecord } from './records';

type CellReader = (cell: string) => string | null;

/** An array is written in PostgreSQL's own notation, whatever its elements are. */
export function cellKind({ kind, arrayDelimiter }: Column): Kind {
  return arrayDelimiter ? 'other' : kind;
}

/** Whether the column takes its cells exactly as written, with their spaces and when empty. */
export function isVerbatim(column: Column): boolean {
  return ['text', 'bytea'].includes(cellKind(column));
}

/** One reader for each field. They share what they learn about the file's conventions. */
function cellReaders({ fields, delimiter }: Layout, options: CsvOptions): CellReader[] {
  const orders = new Convention('dateOrder', options.dateOrder);
  const marks = new Convention('decimalMark', options.decimalMark);
  // Those who write a decimal comma separate their fields with something else.
  const pointIsUsual = delimiter === ',';
  const date: CellReader = (text) => readDate(text, orders);
  const readers: Partial<Record<Kind, CellReader>> = {
    integer: (text) => readNumber(text, marks, false)?.replace(/\.0+$/, '') ?? text,
    decimal: (text) => readNumber(text, marks, pointIsUsual) ?? text,
    money: (text) => {
      // The server drops the commas from money wherever they stand, so it may not judge the rest.
      const amount = readNumber(text.replace(/\s*\p{Sc}\s*/u, ''), marks, pointIsUsual);
      if (amount === undefined) throw new Error(`"${text}" is not an amount, such as -1234.50.`);
      return amount;
    },
    date,
    timestamp: date,
    timestamptz: date,
  };

  return fields.map((column, index): CellReader => {
    if (column && isVerbatim(column)) return (cell) => cell;
    const read = column
      ? readers[cellKind(column)]
      : (text: string): never => {
          throw new Error(`field ${index + 1} holds "${text}", but the header gives it no name.`);
        };
    return (cell) => {
      const text = cell.trim();
      return text === '' ? null : read ? read(text) : text;
    };
  });
}

/** Returns a function that reads the file's rows from the start, each time it is called. */
export function rowReader(
  file: TextFile,
  layout: Layout,
  options: CsvOptions,
): () => AsyncGenerator<Row[]> {
  const { label } = file;
  const { fields, delimiter } = layout;
  const readers = cellReaders(layout, options);
  const needed = fields.findLastIndex((column) => column !== undefined) + 1;

  function checkWidth({ number, cells }: CsvRecord): void {
    if (cells.length >= needed && cells.length <= fields.length) return;
    const missing = fields.slice(cells.length).find((column) => column !== undefined);
    const fix = missing
      ? 'Give every row all its fields, and remove any notes among the rows.'
      : `Put quotes around values that hold ${JSON.stringify(delimiter)}.`;
    throw seedError(
      { label, row: number, columns: missing ? [missing.name] : [] },
      `the header has ${fields.length} fields, and this row has ${cells.length}. ${fix}`,
    );
  }

  function toRow(record: CsvRecord): Row {
    checkWidth(record);
    const values: Value[] = [];
    for (let index = 0; index < record.cells.length; index++) {
      const cell = record.cells[index] ?? null;
      const column = fields[index];
      try {
        if (cell?.includes('\0')) throw new Error('PostgreSQL cannot store a NUL in text.');
        const value = cell === null ? null : readers[index]!(cell);
        if (column) values.push(value);
      } catch (error) {
        const place = { label, row: record.number, columns: column ? [column.name] : [] };
        throw seedError(place, error);
      }
    }
    return { number: record.number, values };
  }

  /** Reads ahead until a value proves the convention. Bad values wait for their turn to fail. */
  async function search(convention: Convention<string>): Promise<void> {
    for await (const records of readRecords(file, layout)) {
      for (const { cells } of records) {
        if (cells.length < needed || cells.length > fields.length) continue;
        for (const [index, cell] of cells.entries()) {
          try {
            if (cell !== null) readers[index]!(cell);
          } catch {
            continue;
          }
          if (convention.proven) return;
        }
      }
    }
  }

  async function toRows(records: readonly CsvRecord[]): Promise<Row[]> {
    try {
      return records.map(toRow);
    } catch (error) {
      const { cause } = error as Error;
      if (!(cause instanceof Unsettled) || cause.convention.searched) throw error;
      // Set first, so that numbers with a usual reading do not each throw during the search.
      cause.convention.searched = true;
      await search(cause.convention);
      return toRows(records);
    }
  }

  return async function* () {
    for await (const records of readRecords(file, layout)) yield await toRows(records);
  };
}

const ESCAPES: Record<string, string> = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };

function toCopyText(value: Value): string {
  if (value === null || value === undefined) return '\\N';
  return /[\\\t\n\r]/.test(value) ? value.replace(/[\\\t\n\r]/g, (c) => ESCAPES[c]!) : value;
}

/** The rows in COPY's text format. */
export function rowCopyData(batches: AsyncIterable<Row[]>): CopyData {
  async function* chunks(): AsyncGenerator<string> {
    for await (const rows of batches) {
      yield rows.map(({ values }) => `${values.map(toCopyText).join('\t')}\n`).join('');
    }
  }
  return { format: 'FORMAT text', chunks: chunks() };
}
