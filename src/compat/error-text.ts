// pgsql-test's longer error messages. The labels are its own, so that stored snapshots still match.
import { redactSql } from '../util/redact';

/** The fields that a message shows, in order. */
const LABELS = {
  detail: 'Detail',
  hint: 'Hint',
  where: 'Where',
  schema: 'Schema',
  table: 'Table',
  column: 'Column',
  dataType: 'Data Type',
  constraint: 'Constraint',
  position: 'Position',
  internalQuery: 'Internal Query',
  internalPosition: 'Internal Position',
};
const UNSHOWN = ['code', 'file', 'line', 'routine'] as const;

export type PgErrorFields = Partial<Record<keyof typeof LABELS | (typeof UNSHOWN)[number], string>>;

export interface PgErrorContext {
  query?: string;
  values?: readonly unknown[];
}

/** What PostgreSQL says in an error besides its message. Null for anything else that is thrown. */
export function extractPgErrorFields(error: unknown): PgErrorFields | null {
  const source = Object(error) as Record<string, unknown>;
  if (!(source.code || source.detail || source.where)) return null;
  const names = [...UNSHOWN, ...Object.keys(LABELS)].filter(
    (name) => typeof source[name] === 'string',
  );
  return Object.fromEntries(names.map((name) => [name, source[name]]));
}

/** One line for each field, such as `Table: users`. */
export function formatPgErrorFields(fields: PgErrorFields): string[] {
  return Object.entries(LABELS).flatMap(([name, label]) => {
    const value = fields[name as keyof typeof LABELS];
    return value ? [`${label}: ${value}`] : [];
  });
}

/** An error about a value must not be hidden by one about printing it. */
function printValues(values: readonly unknown[]): string {
  try {
    return JSON.stringify(values, (_, value) => (typeof value === 'bigint' ? `${value}` : value));
  } catch {
    return '(not printable)';
  }
}

/** The error's message, with its fields, the query and its values on the lines below. */
export function formatPgError(error: unknown, { query, values }: PgErrorContext = {}): string {
  if (typeof error !== 'object' || error === null) return String(error);
  const { message = String(error) } = error as Partial<Error>;
  // A column may be called "password" too. Only a role's is followed by a literal.
  const setsPassword = /\bpassword\s+(?:e?'|\$)/i.test(query ?? '');
  return [
    message,
    ...formatPgErrorFields(extractPgErrorFields(error) ?? {}),
    ...(query ? [`Query: ${setsPassword ? redactSql(query) : query}`] : []),
    ...(values ? [`Values: ${printValues(values)}`] : []),
  ].join('\n');
}

/** The first line of an error's message. */
export function getErrorCode(message: string): string {
  return message.replace(/\n.*/s, '');
}
