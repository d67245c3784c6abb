// `db.client`: a pg.Client for ORMs and application code, whose queries are its owner's.
import { Client, type QueryConfig, type QueryResult, type Submittable } from 'pg';
import type { Login } from '../config/login';
import { connect } from '../postgres/connect';

type Callback = (error: Error | null, result?: QueryResult) => void;

/** What the view asks of the PgTestClient that it belongs to. */
export interface ViewOwner {
  query(query: QueryConfig): Promise<QueryResult>;
  submit(query: Submittable): Promise<void>;
  connect(): Promise<unknown>;
  close(): Promise<void>;
}

/** pg's methods take a callback, and give a promise without one. */
function settle<T>(work: Promise<T>, callback?: (error: Error | null, value?: T) => void): unknown {
  if (!callback) return work;
  work.then((value) => callback(null, value), callback);
  return undefined;
}

/* eslint-disable @typescript-eslint/no-explicit-any -- Each method stands for all of pg's overloads. */

/** It never connects by itself, so no query can miss the owner's context or its rollback. */
export class ClientView extends Client {
  readonly #owner: ViewOwner;
  #real: Client | undefined;

  constructor(login: Login, owner: ViewOwner) {
    super(login.config);
    this.#owner = owner;
  }

  /** Opens the owner's connection. It uses this view's type parsers, and passes its events on. */
  async open(login: Login, timeout: number): Promise<Client> {
    const config = { ...login.config, types: { getTypeParser: this.getTypeParser.bind(this) } };
    const real = await connect(Client, { ...login, config }, timeout);
    for (const event of ['notice', 'notification', 'error', 'end']) {
      real.on(event as 'error', (value) => this.listenerCount(event) && this.emit(event, value));
    }
    const { processID, secretKey } = real as Client & Record<'processID' | 'secretKey', number>;
    Object.assign(this, { processID, secretKey });
    return (this.#real = real);
  }

  override query(query: any, ...rest: unknown[]): any {
    if (query === null || query === undefined) {
      throw new TypeError('Client was passed a null or undefined query');
    }
    const callback = rest.find((each) => typeof each === 'function') as Callback | undefined;
    if (typeof query.submit === 'function') {
      if (callback) query.callback ??= callback;
      this.#owner.submit(query).catch((error) => query.handleError(error, this.connection));
      return query;
    }
    const given = typeof query === 'string' ? { text: query } : query;
    const values = rest.find(Array.isArray) ?? given.values;
    // A tagged template's `text` is a getter, which a spread leaves out.
    const config = { ...given, text: given.text, values, callback: undefined };
    return settle(this.#owner.query(config), callback ?? given.callback);
  }

  override connect(callback?: any): any {
    return settle(
      this.#owner.connect().then(() => this),
      callback,
    );
  }

  override end(callback?: any): any {
    return settle(this.#owner.close(), callback);
  }

  override getTransactionStatus(): ReturnType<Client['getTransactionStatus']> {
    return this.#real?.getTransactionStatus() ?? null;
  }
}
