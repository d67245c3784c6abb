import { DbContextError, messageOf } from '../errors';

export interface SeedPosition {
  readonly label: string;
  readonly row?: number;
  readonly columns?: readonly string[];
}

/** A SEED_FAILED that names its place. `problem` is our own sentence, or the error to pass on. */
export function seedError(
  { label, row, columns = [] }: SeedPosition,
  problem: unknown,
): DbContextError {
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
