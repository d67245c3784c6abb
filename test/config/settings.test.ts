import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect } from 'chai';
import { DbContext } from '../../src';
import { describeLogin } from '../../src/config/login';
import { resolveSettings } from '../../src/config/settings';
import { ROOT, adminUrl, column, failure, useScratch } from '../support';

const url = (host: string) => `postgres://u:secret@${host}:5432/d`;
const ENCODINGS: Record<string, (text: string) => string | Buffer> = {
  'a BOM': (text) => `\uFEFF${text}`,
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
};

describe('configuration', () => {
  const scratch = useScratch();
  let real: string;
  beforeEach(() => {
    real = adminUrl();
    scratch.env({ TEST_DATABASE_URL: undefined });
  });
  const host = (options = {}) => resolveSettings(options).admin?.config.host;

  it('lets later sources win: the config file, .env.test, the environment, code', () => {
    const config = {
      'pg-test-schema.config.json': JSON.stringify({ connection: url('config'), prefix: 'c_' }),
    };
    scratch.enter(config, 'deep/folder');
    expect(host()).to.equal('config');
    scratch.enter({ ...config, '.env.test': `TEST_DATABASE_URL=${url('file')}` }, 'deep');
    expect(host()).to.equal('file');
    scratch.env({ TEST_DATABASE_URL: url('shell') });
    expect(host()).to.equal('shell');
    expect(host({ connection: url('code') })).to.equal('code');
    expect([resolveSettings({}).prefix, resolveSettings({ prefix: 'x' }).prefix]).to.deep.equal([
      'c_',
      'x',
    ]);
  });

  it('counts DATABASE_URL only inside .env.test, which it never copies into the environment', () => {
    scratch.env({ DATABASE_URL: url('production') });
    scratch.enter({});
    expect(host()).to.equal(undefined);
    scratch.enter({ '.env.test': `DATABASE_URL=${url('file')}` });
    expect(host()).to.equal('file');
    expect(process.env.DATABASE_URL).to.equal(url('production'));
  });

  for (const names of [
    'PGHOST PGPORT PGUSER PGPASSWORD PGDATABASE',
    'PG_HOST PG_PORT PG_USER PG_PASS PG_DB_NAME',
  ]) {
    it(`builds with ${names}`, async () => {
      const { hostname, port, username, password } = new URL(real);
      const values = [hostname, port, username, password, 'app'];
      scratch.enter({
        '.env.test': names
          .split(' ')
          .map((name, at) => `${name}=${values[at]}`)
          .join('\n'),
      });
      expect(
        await column(await scratch.context().build(), 'SELECT current_database()'),
      ).to.deep.equal(['app']);
    });
  }

  const modules = {
    js: "module.exports = { prefix: 'p_' }",
    cjs: "module.exports = { prefix: 'p_' }",
    mjs: "export default { prefix: 'p_' }",
    ts: "const prefix: string = 'p_';\nexport default { prefix }",
    json: '{\n"prefix": "p_"\n}',
  };
  for (const [type, source] of Object.entries(modules)) {
    it(`reads a .${type} config file, however it is saved`, () => {
      for (const encode of [String, ...Object.values(ENCODINGS)]) {
        scratch.enter({ [`pg-test-schema.config.${type}`]: encode(source) });
        expect(resolveSettings({}).prefix).to.equal('p_');
      }
    });
  }

  it("starts a config file's paths from its own folder", async () => {
    scratch.enter(
      {
        'pg-test-schema.config.js': `const { migrate, seed } = require(${JSON.stringify(ROOT)});
          module.exports = { migrations: migrate.sql('db/up.sql'), seed: seed.csv({ t: 'db/t.csv' }) }`,
        'db/up.sql': 'CREATE TABLE t (v int)',
        'db/t.csv': 'v\n7\n',
      },
      'test',
    );
    await using db = await new DbContext({ connection: real }).build();
    expect(await column(db, 'TABLE t')).to.deep.equal([7]);
  });

  it('reads .env.test however it is saved or spelled', () => {
    const plain = '# The server\nPGHOST=h\nPGUSER=u\nPGPASSWORD=pw\nPGDATABASE=d\n';
    const spellings = [
      plain.replace(/=(.*)/g, '="$1"'),
      plain.replace(/=(.*)/g, "='$1' # a note"),
      plain.replace(/^PG/gm, 'export PG'),
      plain.replaceAll('=', ' = '),
    ];
    for (const text of [...spellings, ...Object.values(ENCODINGS).map((encode) => encode(plain))]) {
      scratch.enter({ '.env.test': text });
      const login = resolveSettings({}).admin!;
      expect([describeLogin(login), login.config.password]).to.deep.equal(['u@h:5432/d', 'pw']);
    }
  });

  const broken: [file: string, text: string | Buffer, cause: RegExp][] = [
    ['.env.test', `A=1\n${url('h')}`, /:2 is not one NAME=value/],
    ['.env.test', 'PGPASSWORD="secret\nPGHOST=h', /:1 opens a "/],
    ['.env.test', Buffer.from('PGPASSWORD=secret\xe9', 'latin1'), /:1 is not valid utf-8/],
    ['.env.test', 'TEST_DATABASE_URL=mysql://u:secret@h', /must look like postgres/],
    ['pg-test-schema.config.json', `{\n"connection": "${url('h')}",\n}`, /:3 is not valid JSON/],
    ['pg-test-schema.config.json', '{ "migration": "x" }', /Unknown option "migration"/],
    ['pg-test-schema.config.json', '[]', /must be an object/],
    ['pg-test-schema.config.ts', 'export default {', /Cannot load/],
  ];
  for (const [file, text, cause] of broken) {
    it(`names ${file} and the cause: ${cause.source}`, async () => {
      const dir = scratch.enter({ [file]: text });
      const error = await failure('INVALID_CONFIG', scratch.context().build());
      expect(error.message).to.include(join(dir, file)).and.match(cause);
      expect(inspect(error)).not.to.include('secret');
    });
  }
});
