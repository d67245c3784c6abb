// Runs a migration's SQL as the suite's role, changed so that it works inside the suite's bounds.
import type { ClientBase, DatabaseError, QueryConfig, QueryResult } from 'pg';
import { DbContextError, SQLSTATE, codeOf, messageOf } from '../errors';
import { loadParser } from '../sql/parser';
import { idents } from '../sql/quote';
import type { ScriptTarget } from '../sql/script';
import { copyIn } from '../sql/script-copy';
import type { Provisions } from '../provision/provisions';
import { REFUSED, Rewriter } from './rewriter';
import { Schemas } from './schemas';
import { Words, applyEdits, originalPosition } from './text';

/** Text without any of these needs no change, which spares most migrations the parser. */
const WORTH_A_LOOK =
  /public|extension|schema|\b(?:role|user|group|grant|revoke|owner|owned|authorization|database|transaction_timeout|pg_\w+)\b/i;

export type Send = (query: QueryConfig) => Promise<QueryResult>;

export interface Prepared {
  /** One statement, or nothing. */
  readonly text: string;
  /** Gives the error to report for a failure of `text`. */
  explain(error: unknown): unknown;
}

/** Adds the option that would have prevented the error. */
function withHint(error: DatabaseError, schemas: Schemas | undefined): Error {
  const { code, routine = '' } = error;
  let hint: string | undefined;
  if (code === SQLSTATE.undefinedObject && routine === 'get_role_oid') {
    hint = 'List the roles that the migrations expect in the "roles" option.';
  } else if (code === SQLSTATE.undefinedObject || code === SQLSTATE.undefinedFunction) {
    hint = 'If it belongs to an extension, list that in the "extensions" option.';
  } else if (code === SQLSTATE.unknownSchema && schemas) {
    hint = "A suite has one schema. For several, set isolation: 'database'.";
  } else if (code === SQLSTATE.insufficientPrivilege) {
    hint =
      'Migrations run without the rights of an admin. For names built at run time, use the ' +
      `"roles" and "extensions" options${schemas ? ", or isolation: 'database'" : ''}.`;
  }
  if (hint) error.hint = [error.hint, hint].filter(Boolean).join('\n  ');
  return error;
}

export class Confiner {
  /** The file whose SQL is running, for errors that show only later. */
  file: string | undefined;
  /** The line of `file` where that SQL starts, if the caller knows it. */
  line: number | undefined;
  readonly provisions: Provisions;
  readonly #schemas: Schemas | undefined;

  constructor(provisions: Provisions) {
    this.provisions = provisions;
    this.#schemas = provisions.schema ? new Schemas(provisions.schema, provisions) : undefined;
  }

  /** Runs `query` through `send`. An error's position counts in the text as it was given. */
  query(send: Send, query: QueryConfig): Promise<QueryResult> {
    return this.#run(send, query.text, (text) => send({ ...query, text }));
  }

  /**
   * The confined text of one statement, for a caller that sends statements in batches. Undefined
   * if it must go through {@link query} alone, after everything before it has run.
   */
  async prepare(sql: string): Promise<Prepared | undefined> {
    if (WORTH_A_LOOK.test(sql) || this.#schemas?.hasStandIns || this.#schemas?.seesForeign) {
      return undefined;
    }
    return { text: sql, explain: (error) => withHint(error as DatabaseError, this.#schemas) };
  }

  /** A script's way to `client`. */
  target(client: ClientBase): ScriptTarget {
    const send: Send = (query) => client.query(query);
    return {
      query: (text) => this.query(send, { text }),
      copy: (sql, data) => this.#run(send, sql, (text) => copyIn(client, text, data)),
    };
  }

  /** SQL: undoes a script's settings. An extension may have joined the path since the login. */
  get resetSettings(): string {
    const { schema, searchPath } = this.provisions;
    return `RESET ALL; ${schema ? `SET search_path = ${searchPath}` : ''}`;
  }

  /** Call when all SQL has run. */
  finish(): void {
    this.#schemas?.refuseSkipped();
  }

  async #run<T>(send: Send, sql: string, run: (sql: string) => Promise<T>): Promise<T> {
    const { provisions, file } = this;
    const schemas = this.#schemas;
    const rewriter = new Rewriter({ provisions, schemas, file });
    const before = provisions.extensionSchemas.length;
    const joined = provisions.roles.size;
    const known = provisions.extensions.size + joined;
    const look = WORTH_A_LOOK.test(sql) || schemas?.hasStandIns || schemas?.seesForeign;
    const edits = look ? await rewriter.edits(new Words(await loadParser(), sql)) : [];
    if (provisions.extensions.size + provisions.roles.size > known) {
      await this.#catchUp(send, provisions.extensionSchemas.slice(before));
      // Not by the admin, who would wait for a transaction that has changed the schema's grants.
      const open = provisions.openTo([...provisions.roles].slice(joined));
      if (open) await send({ text: open });
    }
    try {
      return await run(applyEdits(sql, edits));
    } catch (thrown) {
      const error = thrown as DatabaseError;
      const refusal =
        codeOf(error) === REFUSED ? rewriter.refusals[Number(error.detail)] : undefined;
      if (refusal) throw refusal;
      if (codeOf(error) === SQLSTATE.unknownSchema) this.finish();
      if (codeOf(error) === SQLSTATE.lockNotAvailable) {
        const message = `${messageOf(error)}. Another connection is in the way: end it, or raise "timeout".`;
        throw new DbContextError('LOCK_TIMEOUT', message, { cause: error });
      }
      if (error.position)
        error.position = String(originalPosition(sql, edits, Number(error.position)));
      throw withHint(error, schemas);
    }
  }

  /** Reading a catalog makes an open transaction notice what the admin has just committed. */
  async #catchUp(send: Send, addedSchemas: readonly string[]): Promise<void> {
    await send({
      text: `SELECT pg_catalog.set_config('search_path', pg_catalog.concat_ws(', ',
          nullif(nullif(pg_catalog.current_setting('search_path'), ''), '""'), nullif($1, '')), false)
        WHERE (SELECT count(*) FROM pg_catalog.pg_extension) >= 0 AND $1 <> ''`,
      values: [idents(addedSchemas)],
    });
  }
}
