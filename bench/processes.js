// What can be measured only with processes of its own.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { join } = require('node:path');
const contenders = require('./contenders');
const { ROOT, inChild, interleave, time } = require('./measure');
const { project, range } = require('./project');

const OPENERS = {
  ours: 'ours(project)',
  truncate: "plain(project, 'truncate')",
  delete: "plain(project, 'delete')",
  template: 'template(project)',
  pgsqlTest: 'pgsqlTest(project)',
};

/** 40 files of 25 tests under Mocha with 2 workers, from its start to its exit. */
async function wholeRun({ dir }) {
  const it = project(dir, 50);
  const from = (name) => `require(${JSON.stringify(join(__dirname, name))})`;
  const run = (name) => () => {
    const cwd = fs.mkdtempSync(join(dir, name));
    const suite = `const project = ${from('project')}.project(${JSON.stringify(dir)}, 50);
      describe('a suite', () => {
        let suite;
        before(async () => (suite = await ${from('contenders')}.${OPENERS[name]}));
        beforeEach(() => suite.before());
        afterEach(() => suite.after());
        after(() => suite.close());
        for (let n = 0; n < 25; n++) it('writes', () => ${from('project')}.write(suite));
      });`;
    for (const n of range(40)) fs.writeFileSync(join(cwd, `${n}.js`), suite);
    const mocha = [
      require.resolve('mocha/bin/mocha.js'),
      '--parallel',
      '--jobs',
      '2',
      '--timeout',
      '60000',
      '*.js',
    ];
    if (name === 'ours') mocha.push('--require', join(ROOT, 'dist/runners/mocha.js'));
    return time(async () => {
      if (name === 'template') await contenders.makeTemplate(it);
      execFileSync(process.execPath, mocha, { cwd, encoding: 'utf8' });
      if (name === 'template') await contenders.dropTemplate(it);
    });
  };
  return interleave(3, Object.fromEntries(Object.keys(OPENERS).map((name) => [name, run(name)])));
}

/** The heap in MB after 200 contexts and after 1,000, each built from its migrations, used and dropped. */
function memory({ dir }) {
  return inChild(
    `const { DbContext } = require('.');
     (async () => {
       const heap = {};
       for (let n = 1; n <= 1000; n++) {
         const db = await new DbContext({ migrations: process.argv[1] }).build();
         await require('./bench/project').write(db);
         await db.reset();
         await (await db.client()).one('SELECT 1');
         await db.close();
         if (n === 200 || n === 1000) (gc(), (heap[n] = process.memoryUsage().heapUsed / 2 ** 20));
       }
       console.log(JSON.stringify(heap));
     })()`,
    [project(dir, 5).migrations],
  );
}

function imports() {
  const code = `require('pg'); const start = performance.now(); require('.'); console.log(performance.now() - start)`;
  return interleave(21, { ours: () => inChild(code) });
}

module.exports = { wholeRun, memory, imports };
