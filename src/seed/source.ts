// What the JSON and CSV readers hand to the loader.
import type { Column, Table } from './tables';

/** A value as PostgreSQL reads it. `null` is NULL, and `undefined` is the column's default. */
export type Value = string | null | undefined;

export interface Row {
  /** The row's number as its author counts, from 1. */
  readonly number: number;
  readonly values: readonly Value[];
}

export interface CopyData {
  /** Options of COPY that describe the chunks. Each row takes exactly one line. */
  readonly format: string;
  readonly chunks: AsyncIterable<string>;
}

/** The rows for one table. */
export interface Source {
  /** The table as the user spelled it, and the file if there is one. */
  readonly label: string;
  readonly table: Table;
  readonly columns: readonly Column[];
  /** The rows in batches. Each call starts again from the first. */
  batches(): AsyncIterable<readonly Row[]> | Iterable<readonly Row[]>;
  /** The same rows for COPY, where they hold no defaults. */
  copyData?(): Promise<CopyData>;
}

/** Whether a value is an object with named entries, as opposed to a list, a Map or a promise. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}
