// Turns records into rows of values that PostgreSQL cannot misread.
import { sayOnce } from '../../util/log';
import { seedError } from '../seed-error';
import { type CopyData, type Row, type Value } from '../source';
import { cellReaders, isBlank } from './cells';
import { Unsettled, type Convention } from './convention';
import type { TextFile } from './encoding';
import type { Layout } from './layout';
import type { CsvOptions } from './options';
import { readRecords, type CsvRecord } from './records';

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

  function holdsData(record: CsvRecord): boolean {
    if (!isBlank(record, layout)) return true;
    if (record.cells.length !== fields.length) return false;
    if (options.blankRows === undefined && layout.mayHaveNullRows) {
      sayOnce(`skipped the blank rows of ${label}. If they are NULLs, set blankRows: 'keep'.`);
    }
    return options.blankRows === 'keep';
  }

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
    for (const [index, cell] of record.cells.entries()) {
      const column = fields[index];
      try {
        if (cell.includes('\0')) throw new Error('PostgreSQL cannot store a NUL in text.');
        const value = readers[index]!(cell, record.quoted[index] ?? false);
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
            readers[index]!(cell, false);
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
    for await (const records of readRecords(file, layout))
      yield await toRows(records.filter(holdsData));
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
