// What a cell means in its column, and which rows hold no data.
import type { Column, Kind } from '../tables';
import { Convention } from './convention';
import { readDate } from './dates';
import type { Layout } from './layout';
import { readNumber } from './numbers';
import type { CsvOptions } from './options';
import type { CsvRecord } from './records';

export type CellReader = (cell: string, quoted: boolean) => string | null;

/** An array is written in PostgreSQL's own notation, whatever its elements are. */
export function cellKind({ kind, arrayDelimiter }: Column): Kind {
  return arrayDelimiter ? 'other' : kind;
}

/** Whether the column takes its cells exactly as written, with their spaces. */
export function isVerbatim(column: Column): boolean {
  return ['text', 'bytea'].includes(cellKind(column));
}

/** COPY does not quote a value for its spaces, so these keep theirs even without quotes. */
function keepsSpaces(column: Column, cell: string): boolean {
  if (isVerbatim(column) || column.labels.includes(cell)) return true;
  return cellKind(column) === 'json' && cell.trim() !== '';
}

type Respell = (text: string) => string;

/** They share what they learn about the file's conventions. */
function respellers({ delimiter }: Layout, options: CsvOptions): Partial<Record<Kind, Respell>> {
  const orders = new Convention('dateOrder', options.dateOrder);
  const marks = new Convention('decimalMark', options.decimalMark);
  // Those who write a decimal comma separate their fields with something else.
  const pointIsUsual = delimiter === ',';
  const date: Respell = (text) => readDate(text, orders);
  return {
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
}

function unnamedField(index: number): CellReader {
  return (cell) => {
    if (cell.trim() === '') return null;
    throw new Error(`field ${index + 1} holds "${cell.trim()}", but the header gives it no name.`);
  };
}

/** One reader for each field. */
export function cellReaders(layout: Layout, options: CsvOptions): CellReader[] {
  const byKind = respellers(layout, options);
  return layout.fields.map((column, index): CellReader => {
    if (!column) return unnamedField(index);
    const respell = byKind[cellKind(column)];
    return (cell, quoted) => {
      // Some tools quote every field, so "" in a column of numbers or dates can only mean NULL.
      if (cell === '') return quoted && column.mayBeEmpty ? '' : null;
      const text = cell.trim();
      if (respell && text !== '') return respell(text);
      return quoted || keepsSpaces(column, cell) ? cell : text || null;
    };
  });
}

/** Whether a record is a spreadsheet's blank row, and not a row of empty texts or of spaces. */
export function isBlank({ cells, quoted }: CsvRecord, { fields }: Layout): boolean {
  if (cells.some((cell, index) => (quoted[index] ? cell : cell.trim()) !== '')) return false;
  const written = [...cells.keys()].filter((index) => quoted[index] || cells[index] !== '');
  const isValue = (index: number): boolean => {
    const [column, cell = ''] = [fields[index], cells[index]];
    return column !== undefined && (cell === '' ? column.mayBeEmpty : keepsSpaces(column, cell));
  };
  return cells.length !== fields.length || written.length === 0 || !written.every(isValue);
}
