import { expect } from 'chai';
import { contextVariables } from '../../src/config/context-env';
import { originalEnv, replaceVariables } from '../../src/config/replaced-env';

const loginOf = (user: string) => ({
  config: { host: 'h', port: 1, user, password: 'p', database: 'd' },
  params: {},
});
const login = loginOf('test_a');

describe("a context's variables", () => {
  it('replace every PostgreSQL URL, in its own scheme, and nothing else', () => {
    const env = { A: 'postgresql://x/y', B: 'postgresql+asyncpg://x/y', REDIS: 'redis://x' };
    const file = { DIRECT_URL: 'postgres://${USER}@x/y', FLYWAY_URL: 'jdbc:postgresql://x/y' };
    const changes = contextVariables(login, [env, file], {});
    expect(changes).to.include({
      A: 'postgresql://test_a:p@h:1/d',
      B: 'postgresql+asyncpg://test_a:p@h:1/d',
      DIRECT_URL: 'postgres://test_a:p@h:1/d',
      FLYWAY_URL: 'jdbc:postgresql://h:1/d?user=test_a&password=p',
    });
    expect(changes).not.to.have.property('REDIS');
  });

  it("leave nothing that leads to the application's own server", () => {
    const env = { PG_HOST: 'x', PGSERVICE: 'x', PGSSLMODE: 'require' };
    const changes = contextVariables(login, [env], {});
    expect(changes).to.include({ PG_HOST: 'h', PGSERVICE: undefined, PGSSLMODE: 'disable' });
  });

  it('follow the option env', () => {
    const option = { DB_PASS: 'password', DB_SCHEMA: 'schema', OTHER: false } as const;
    const changes = contextVariables(login, [{ OTHER: 'postgres://x/y' }], option);
    expect(changes).to.include({ DB_PASS: 'p', DB_SCHEMA: 'test_a' });
    expect(changes).not.to.have.property('OTHER');
  });

  it('can be undone after two contexts, keeping what the program has set since', () => {
    const before = { TEST_DATABASE_URL: 'postgres://admin@x/y', PGSERVICE: 's', PGHOST: 'x' };
    const env: NodeJS.ProcessEnv = { ...before };
    for (const user of ['test_a', 'test_b']) {
      replaceVariables(env, user, contextVariables(loginOf(user), [before], {}));
    }
    expect(JSON.stringify(env)).not.to.match(/admin|test_a/);
    env.PGHOST = 'later';
    expect(originalEnv(env)).to.deep.equal({ ...before, PGHOST: 'later' });
  });
});
