// Finds the statements that control a transaction, so that a test's own cannot be escaped.
import { loadParser } from '../sql/parser';

export type Control =
  | 'begin'
  | 'commit'
  | 'rollback'
  | 'savepoint'
  | 'release'
  | 'rollback to'
  | 'prepare'
  | 'set transaction';

export interface Statement {
  readonly text: string;
  readonly control?: Control;
  /** `AND CHAIN`. */
  readonly chain?: boolean;
  readonly savepoint?: string;
}

/** One of the words, at any place where a statement could start. */
const MAY_CONTROL =
  /(?:^|;|\*\/|--.*[\n\r])\s*(?:begin|start|commit|end|rollback|abort|savepoint|release|prepare|set\b[^;]*\btransaction)\b/i;

const CONTROLS: Record<string, Control> = {
  TRANS_STMT_BEGIN: 'begin',
  TRANS_STMT_START: 'begin',
  TRANS_STMT_COMMIT: 'commit',
  TRANS_STMT_ROLLBACK: 'rollback',
  TRANS_STMT_SAVEPOINT: 'savepoint',
  TRANS_STMT_RELEASE: 'release',
  TRANS_STMT_ROLLBACK_TO: 'rollback to',
  TRANS_STMT_PREPARE: 'prepare',
};

/** The statements of `text` one by one if any controls a transaction. Otherwise `text` as a whole. */
export async function splitAtControls(text: string): Promise<Statement[]> {
  if (!MAY_CONTROL.test(text)) return [{ text }];
  const parser = await loadParser();
  let parsed;
  try {
    parsed = parser.parseSync(text).stmts ?? [];
  } catch {
    return [{ text }]; // The server reports the syntax error, and runs none of it.
  }
  const bytes = Buffer.from(text);
  const statements = parsed.map(
    ({ stmt, stmt_location: start = 0, stmt_len: length }): Statement => {
      const own = bytes.toString('utf8', start, length ? start + length : undefined);
      if (stmt && 'TransactionStmt' in stmt) {
        const { kind, chain, savepoint_name: savepoint } = stmt.TransactionStmt;
        return { text: own, control: CONTROLS[`${kind}`], chain, savepoint };
      }
      const setsMode =
        stmt && 'VariableSetStmt' in stmt && stmt.VariableSetStmt.name === 'TRANSACTION';
      return { text: own, control: setsMode ? 'set transaction' : undefined };
    },
  );
  return statements.some(({ control }) => control) ? statements : [{ text }];
}
