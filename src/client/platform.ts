import type { QueryConfig, QueryResult } from 'pg';
import type { PreparedSql } from '../sql/pipeline';

export type Send = (query: QueryConfig) => Promise<QueryResult>;
export type Prepare = (sql: string) => Promise<PreparedSql | undefined>;

/** The habits of a hosting platform, such as Supabase, that a client follows. */
export interface Platform {
  /** The settings that get `userId` and `claims` from `auth()`. */
  readonly userIdKey: string;
  readonly claimsKey: string;
  /** The settings that follow from a context, each as an SQL expression. */
  settingsFor(context: Readonly<Record<string, string>>): Record<string, string>;
  /** Runs `query` through `run`, changed if need be. SQL of its own goes through `send`. */
  run(query: QueryConfig, send: Send, run: Send): Promise<QueryResult>;
  /** Readies a statement for a batch with `prepare`. Undefined if it must go through `run`. */
  prepare(sql: string, prepare: Prepare): ReturnType<Prepare>;
}

export const PLAIN_POSTGRES: Platform = {
  userIdKey: 'jwt.claims.user_id',
  claimsKey: 'request.jwt.claims',
  settingsFor: () => ({}),
  run: (query, _send, run) => run(query),
  prepare: (sql, prepare) => prepare(sql),
};
