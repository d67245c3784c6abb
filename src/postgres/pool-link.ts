// pg.Pool has no public way to change its server, so this file uses its insides.
import type { Client, Pool, PoolClient } from 'pg';
import { toLogin, withoutSettings, type Login } from '../config/login';
import { DbContextError, SQLSTATE, codeOf } from '../errors';
import { markOwnLogin } from '../util/own-logins';
import { now, processWide, sleep } from '../util/runtime';
import { retry, tooManyConnections } from './connect';
import { isConnecting, queriesOf } from './pool-work';

type Callback = (error: unknown, client?: PoolClient, release?: () => void) => void;

interface Insides {
  options: Record<string, unknown>;
  ending: boolean;
  ended: boolean;
  idleCount: number;
  connect(callback?: Callback): Promise<PoolClient> | undefined;
  _clients: Client[];
  _pendingQueue: { callback: Callback }[];
  _remove(client: Client): void;
  _pulseQueue(): void;
}

/** Time for queries in flight to finish before their connections are closed. */
const GRACE = 100;
/** For how long a drain also waits for work that follows at once on what it has waited for. */
const FOLLOW_UP = 20;
const LOGIN_FIELDS = ['host', 'port', 'user', 'password', 'database', 'ssl', 'stream'];
/** For code that copies the pool's options. A socket folder that cannot exist. */
const NOWHERE = { host: '/dev/null/closed', user: 'closed', password: '', database: 'closed' };

const links = processWide('links', () => new WeakMap<Pool, PoolLink>());

/** What the application chose for its pool, apart from where it connects and as whom. */
function ownSettings({ connectionString, ...fields }: Insides['options']): Insides['options'] {
  const settings = { ...fields };
  try {
    if (connectionString) Object.assign(settings, toLogin(`${connectionString}`, 'a pool').config);
  } catch {
    // A placeholder URL, which was never meant to connect, has no settings to keep.
  }
  for (const field of LOGIN_FIELDS) delete settings[field];
  if (typeof settings.options === 'string') {
    settings.options = withoutSettings(settings.options, ['search_path', 'role']);
  }
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));
}

/** Our hold on a pool. From the first `take`, it reaches a context's login or nothing at all. */
export class PoolLink {
  readonly #pool: Insides;
  readonly #own: Insides['options'];
  readonly #connect: () => Promise<PoolClient>;
  /** The requests for a client that have not been answered. */
  readonly #requests = new Set<object>();
  /** Queries that outlasted a drain. The next one does not wait for them again. */
  readonly #endless = new WeakSet<object>();
  #added: string[] = [];
  #holder: object | undefined;
  #target: { login: Login; timeout: number } | undefined;

  private constructor(pool: Pool) {
    this.#pool = pool as unknown as Insides;
    this.#own = ownSettings(this.#pool.options);
    this.#connect = pool.connect.bind(pool);
    this.#pool.connect = (callback) => {
      const connecting = this.#checkOut();
      if (!callback) return connecting;
      connecting.then(
        (client) => callback(undefined, client, client.release),
        (error) => callback(error, undefined, () => undefined),
      );
    };
    pool.on('connect', (client) => {
      // A client that is never released would keep its place after its connection has ended.
      const free = (): void => this.#evict(client as unknown as Client);
      client.on('error', () => undefined).once('end', free);
    });
  }

  static of(pool: Pool): PoolLink {
    const link = links.get(pool) ?? new PoolLink(pool);
    links.set(pool, link);
    return link;
  }

  take(holder: object): void {
    if (this.#holder && this.#holder !== holder) {
      throw new DbContextError(
        'POOL_IN_USE',
        'A pool in "pools" still serves another context. Close that one first, or give each ' +
          'context a pool of its own.',
      );
    }
    this.#holder = holder;
  }

  async release(holder: object): Promise<void> {
    if (this.#holder !== holder) return;
    await this.disconnect();
    this.#holder = undefined;
  }

  /**
   * Waits for the work that has been sent to the pool, queued or running, for at most half the
   * timeout. It does not wait for a client that is checked out and idle, nor for a worker's next turn.
   */
  async drain(): Promise<void> {
    const pool = this.#pool;
    const inUse = (): boolean => this.#requests.size > 0 || pool._clients.length > pool.idleCount;
    if (!this.#target || !inUse()) return;
    const deadline = now() + this.#target.timeout / 2;
    const waitWhile = async (condition: () => boolean): Promise<void> => {
      while (condition() && now() < deadline) await sleep(1);
    };
    const queries = (): object[] =>
      pool._clients.flatMap(queriesOf).filter((query) => !this.#endless.has(query));
    // A request waits in vain if every client is checked out and idle.
    const moving = (): boolean =>
      queries().length > 0 ||
      pool._clients.some(isConnecting) ||
      pool._clients.length - pool.idleCount < Number(pool.options.max);

    // Whoever has just been given a client sends a query before a timer fires.
    await sleep(1);
    let followUpEnd: number | undefined;
    do {
      const requests = [...this.#requests];
      await waitWhile(() => requests.some((request) => this.#requests.has(request)) && moving());
      const sent = new Set(queries());
      const running = (): object[] => queries().filter((query) => sent.has(query));
      await waitWhile(() => running().length > 0);
      for (const query of running()) this.#endless.add(query);
      followUpEnd ??= Math.min(now() + FOLLOW_UP, deadline);
    } while (
      now() < followUpEnd &&
      (queries().length > 0 || (this.#requests.size > 0 && moving()))
    );
  }

  /** Closes the pool's connections, and refuses new ones. */
  async disconnect(): Promise<void> {
    const pool = this.#pool;
    this.#target = undefined;
    const deadline = now() + GRACE;
    while (pool._clients.length > pool.idleCount || pool._pendingQueue.length > 0) {
      if (now() > deadline) break;
      await sleep(2);
    }
    this.#configure(NOWHERE);
    for (const { callback } of pool._pendingQueue.splice(0)) callback(notBuilt());
    for (const client of [...pool._clients]) this.#evict(client);
  }

  async redirect(login: Login, timeout: number): Promise<void> {
    await this.disconnect();
    this.adopt(login, timeout);
  }

  /** As `redirect`, for a pool that has no connections. */
  adopt(login: Login, timeout: number): void {
    markOwnLogin(login.config);
    this.#configure(login.config);
    // The last suite may have ended the pool, as the application does when it shuts down.
    Object.assign(this.#pool, { ending: false, ended: false });
    this.#target = { login, timeout };
  }

  #configure(config: object): void {
    const { options } = this.#pool;
    for (const name of ['connectionString', ...LOGIN_FIELDS, ...this.#added]) delete options[name];
    this.#added = Object.keys(config);
    Object.assign(options, config, this.#own);
    Object.defineProperty(options, 'password', { enumerable: false });
  }

  #evict(client: Client): void {
    if (!this.#pool._clients.includes(client)) return;
    client.on('error', () => undefined);
    this.#pool._remove(client);
    this.#pool._pulseQueue();
  }

  async #checkOut(): Promise<PoolClient> {
    const target = this.#target;
    if (!target) throw notBuilt();
    const full = (error: unknown): boolean => codeOf(error) === SQLSTATE.tooManyConnections;
    const request = {};
    this.#requests.add(request);
    try {
      return await retry(target.timeout, full, () =>
        this.#target === target ? this.#connect() : Promise.reject(notBuilt()),
      );
    } catch (error) {
      throw full(error) ? tooManyConnections(target.login, target.timeout, error) : error;
    } finally {
      this.#requests.delete(request);
    }
  }
}

function notBuilt(): DbContextError {
  return new DbContextError(
    'NOT_BUILT',
    'This pool reaches no database, because its DbContext is not built or is closed. Await ' +
      'build() first, and await every query before close().',
  );
}
