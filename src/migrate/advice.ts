// What to do about the errors that come from running a tool's files without the tool.
import { DbContextError, SQLSTATE, codeOf } from '../errors';
import type { Tool } from '../sql/tools/table';

const UNDEFINED_TABLE = '42P01';
const UNSAFE_NEW_ENUM_VALUE = '55P04';

function aboutHistory({ name, history }: Tool, message: string): string | undefined {
  const words = message.split(/\W+/);
  const [first, second] = history?.table.split('.') ?? [];
  if (!history || !words.some((word) => word === first || word === second)) return undefined;
  const schema = second ? `CREATE SCHEMA ${first}; ` : '';
  return (
    `Only ${name} itself creates ${history.table}. Run ${name} with migrate.command(). Or, if an ` +
    'empty table will do, give migrate.sql() a file with this, and then the folder:\n' +
    `    ${schema}CREATE TABLE ${history.table} (${history.columns});`
  );
}

function adviceOn(cause: unknown, tool: Tool): string | undefined {
  const code = codeOf(cause);
  if (code === UNDEFINED_TABLE || code === SQLSTATE.unknownSchema) {
    return aboutHistory(tool, (cause as Error).message);
  }
  if (!tool.howToOptOut) return undefined;
  return code === SQLSTATE.activeTransaction || code === UNSAFE_NEW_ENUM_VALUE
    ? `${tool.name} runs this file in a transaction. To run it without one, ${tool.howToOptOut}.`
    : undefined;
}

export function withAdvice(error: unknown, tool: Tool | undefined): unknown {
  if (!tool || !(error instanceof DbContextError)) return error;
  const { code, message, cause } = error;
  const advice = adviceOn(cause, tool);
  return advice ? new DbContextError(code, `${message}\n  ${advice}`, { cause }) : error;
}
