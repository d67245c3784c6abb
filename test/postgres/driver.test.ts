// The same with the real libraries is in test/package/patched-process.spec.ts.
import { expect } from 'chai';
import { ROOT, useScratch } from '../support';

/** Runs after `patch`, which comes before the package is loaded. */
const LIFE = `const { DbContext, migrate } = require(${JSON.stringify(ROOT)});
  const db = await new DbContext({ migrations: migrate.sql('up.sql') }).build();
  const insert = { text: 'INSERT INTO t DEFAULT VALUES RETURNING id::text', rowMode: 'array' };
  await (await db.client()).query('BEGIN; INSERT INTO t DEFAULT VALUES');
  await db.reset();
  console.log(String((await (await db.client()).query(insert)).rows));
  await db.close();`;

const PATCHES = {
  'changes the keys of results': `const { handleRowDescription } = pg.Query.prototype;
    pg.Query.prototype.handleRowDescription = function (message) {
      for (const field of message.fields) field.name = field.name.replace(/_/g, '');
      handleRowDescription.call(this, message);
    };`,
  "changes pg's defaults and parsers": `
    Object.assign(pg.defaults, { binary: true, query_timeout: 1, parseInt8: true });
    for (const oid of [16, 23, 26, 114]) pg.types.setTypeParser(oid, () => 'mine');`,
  'has stopped every timer and clock': `
    const never = () => ({ unref() {} });
    globalThis.setTimeout = require('node:timers').setTimeout = never;
    require('node:timers/promises').setTimeout = () => new Promise(() => {});
    process.hrtime.bigint = () => 0n;
    Date.now = performance.now = () => 0;`,
};

describe('a context works in a process that', () => {
  const scratch = useScratch();
  for (const [what, patch] of Object.entries(PATCHES)) {
    it(what, async () => {
      const program = `const pg = require('pg'); ${patch}; (async () => { ${LIFE} })()`;
      const env = { NODE_PATH: `${ROOT}/node_modules` };
      const { done } = scratch.start(process.execPath, ['-e', program], {
        cwd: scratch.folder({ 'up.sql': 'CREATE TABLE t (id serial)' }),
        env,
      });
      const { code, stdout, stderr } = await done;
      expect({ code, stdout }, stderr).to.deep.equal({ code: 0, stdout: '1\n' });
    });
  }
});
