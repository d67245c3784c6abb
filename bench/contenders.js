// Each contender opens a suite as { query, before, after, close }. `before` and `after` surround a test.
const { randomBytes } = require('node:crypto');
const { join } = require('node:path');
const { Client, Pool } = require('pg');
const { ROOT } = require('./measure');

const PEER_HOME = join(ROOT, '.cache', 'peer');
const nothing = () => undefined;
const randomName = () => `peer_${randomBytes(8).toString('hex')}`;
const urlWith = (parts) => Object.assign(new URL(process.env.TEST_DATABASE_URL), parts).href;

// The peers keep one admin connection for the whole process.
let adminPool;
const admin = (text) =>
  (adminPool ??= new Pool({
    connectionString: urlWith({}),
    allowExitOnIdle: true,
    idleTimeoutMillis: 0,
  }).on('error', nothing)).query(text);

async function migrate(url, { migrations }, schema) {
  const dbClient = new Client(url);
  await dbClient.connect();
  const options = {
    dir: migrations,
    direction: 'up',
    migrationsTable: 'pgmigrations',
    noLock: true,
  };
  await require('node-pg-migrate').runner({ ...options, dbClient, schema, log: nothing });
  await dbClient.end();
}

const CLEARS = {
  truncate: (tables) => `TRUNCATE ${tables} RESTART IDENTITY`,
  // One round trip, children first. It leaves the sequences where they are.
  delete: (tables) =>
    tables
      .map((name) => `DELETE FROM ${name}`)
      .reverse()
      .join(';'),
};

function pooled(url, { tables }, clear, drop) {
  const pool = new Pool({ connectionString: url, idleTimeoutMillis: 0 }).on('error', nothing);
  const text = CLEARS[clear](tables);
  return {
    query: (...args) => pool.query(...args),
    before: () => pool.query(text),
    after: nothing,
    close: () => pool.end().then(() => admin(drop)),
  };
}

/** A role, a schema, node-pg-migrate, and a drop. */
async function plain(project, clear = 'delete') {
  const name = randomName();
  await admin(`CREATE ROLE ${name} LOGIN PASSWORD '${name}'; CREATE SCHEMA AUTHORIZATION ${name}`);
  const url = urlWith({ username: name, password: name });
  await migrate(url, project, name);
  return pooled(url, project, clear, `DROP SCHEMA ${name} CASCADE; DROP ROLE ${name}`);
}

async function makeTemplate(project) {
  await admin(`CREATE DATABASE template_${project.size}`);
  await migrate(urlWith({ pathname: `template_${project.size}` }), project, 'public');
}

const dropTemplate = (project) => admin(`DROP DATABASE template_${project.size}`);

async function template(project) {
  const name = randomName();
  await admin(`CREATE DATABASE ${name} TEMPLATE template_${project.size}`);
  return pooled(urlWith({ pathname: name }), project, 'delete', `DROP DATABASE ${name}`);
}

const GRANTS =
  'GRANT ALL ON ALL TABLES IN SCHEMA public TO anonymous; GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO anonymous';

/** It gets the schema in one piece, which is quicker than migrating. */
async function pgsqlTest({ ddl }) {
  process.env.LOG_LEVEL = 'error';
  const { getConnections, seed } = require(require.resolve('pgsql-test', { paths: [PEER_HOME] }));
  const { hostname: host, port, username: user, password } = new URL(urlWith({}));
  const { db, teardown } = await getConnections(
    { pg: { host, port: Number(port), user, password } },
    [seed.fn(({ pg }) => pg.query(`${ddl} ${GRANTS}`))],
  );
  return {
    query: (...args) => db.query(...args),
    before: () => db.beforeEach(),
    after: () => db.afterEach(),
    close: teardown,
  };
}

async function ours({ migrations }, options = {}) {
  const db = await new (require(ROOT).DbContext)({ migrations, ...options }).build();
  return {
    db,
    query: (...args) => db.query(...args),
    before: () => db.reset(),
    after: nothing,
    close: () => db.close(),
  };
}

/** As pgsql-test's client does, it runs as a role, and rolls each test back. */
async function ourClient(project) {
  const suite = await ours(project, { roles: ['anonymous'], allowSharedRoles: true });
  await suite.query(GRANTS.replaceAll('public', suite.db.name));
  const client = await suite.db.client();
  client.setContext({ role: 'anonymous' });
  return {
    ...suite,
    query: (...args) => client.query(...args),
    before: () => client.beforeEach(),
    after: () => client.afterEach(),
  };
}

module.exports = {
  PEER_HOME,
  admin,
  dropTemplate,
  makeTemplate,
  ourClient,
  ours,
  pgsqlTest,
  plain,
  template,
};
