import type { QueryConfig, QueryResult, QueryResultRow } from 'pg';
import { TestClient, type AuthOptions, type ClientSource } from '../client/test-client';
import { seed } from '../seed';
import type { PgConfig } from './options';

const DEFINITION = /^(?:\s|--.*\n|\/\*[^]*?\*\/)*(?:create|alter|drop|grant|revoke|comment|do)\b/i;

/** A TestClient with what pgsql-test's has besides. */
export class PgTestClient extends TestClient {
  /** This client's login. */
  readonly config: PgConfig;
  readonly #auth: AuthOptions;
  readonly #defaultRole: string | undefined;
  #tests = 0;

  /** @internal */
  constructor(source: ClientSource, config: PgConfig, auth: AuthOptions) {
    super(source);
    this.config = config;
    this.#auth = auth;
    this.#defaultRole = source.defaults?.role;
  }

  /**
   * Outside a test, the default role hands definitions to the login. So a before-all hook can create
   * tables, and the default role does not become their owner, who would bypass their policies.
   */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  override query<Row extends QueryResultRow = any>(
    query: string | QueryConfig,
    values?: readonly unknown[],
  ): Promise<QueryResult<Row>> {
    const { role } = this.getContext();
    const inSetUp = this.#tests === 0 && role !== undefined && role === this.#defaultRole;
    if (!inSetUp || !DEFINITION.test(typeof query === 'string' ? query : query.text)) {
      return super.query(query, values);
    }
    this.setContext({ role: this.config.user });
    const result = super.query<Row>(query, values);
    this.setContext({ role });
    return result;
  }

  override beforeEach(): Promise<void> {
    this.#tests++;
    return super.beforeEach();
  }

  override afterEach(): Promise<void> {
    this.#tests = Math.max(0, this.#tests - 1);
    return super.afterEach();
  }

  override auth(options: AuthOptions = {}): void {
    super.auth({ ...this.#auth, ...options });
  }

  /** Deploys the module in `cwd`. */
  async loadPgpm(cwd?: string): Promise<void> {
    await seed.sqitch(cwd).seed({ pg: this });
  }
}
