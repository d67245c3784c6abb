// What the JSON and CSV readers hand to the loader, and how both report a place in it.
import { DbContextError, messageOf } from '../errors';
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

export interface Place {
  readonly label: string;
  readonly row?: number;
  readonly columns?: readonly string[];
}

/** A SEED_FAILED that names its place. `problem` is our own sentence, or the error to pass on. */
export function seedError({ label, row, columns = [] }: Place, problem: unknown): DbContextError {
  const parts = [label];
  if (row !== undefined) parts.push(`row ${row}`);
  if (columns.length > 0) {
    const names = columns.map((name) => `"${name}"`).join(', ');
    parts.push(`${columns.length > 1 ? 'columns' : 'column'} ${names}`);
  }
  const cause = typeof problem === 'string' ? new Error(problem) : problem;
  const message = `Cannot seed ${parts.join(', ')}: ${messageOf(cause)}`;
  return new DbContextError('SEED_FAILED', message, { cause });
}

/** Whether a value is an object with named entries, as opposed to a list, a Map or a promise. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}
