import type { QueryConfig, QueryResult } from 'pg';

export type Send = (query: QueryConfig) => Promise<QueryResult>;

/** The habits of a hosting platform, such as Supabase, that a client follows. */
export interface Platform {
  /** The settings that get `userId` and `claims` from `auth()`. */
  readonly userIdKey: string;
  readonly claimsKey: string;
  /** The settings that follow from a context, each as an SQL expression. */
  settingsFor(context: Readonly<Record<string, string>>): Record<string, string>;
  /** Runs `query` through `run`, changed if need be. SQL of its own goes through `send`. */
  run(query: QueryConfig, send: Send, run: Send): Promise<QueryResult>;
}

export const PLAIN_POSTGRES: Platform = {
  userIdKey: 'jwt.claims.user_id',
  claimsKey: 'request.jwt.claims',
  settingsFor: () => ({}),
  run: (query, _send, run) => run(query),
};
