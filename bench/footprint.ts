// Memory and import time, each in processes of their own.
import { inChild, interleave, type Bench } from './measure';
import { project } from './project';

/** The heap in MB after 200 contexts and after 1,000, each built from its migrations, used and dropped. */
export function memory({ dir }: Bench): Record<number, number> {
  return inChild(
    `const { DbContext } = require('.');
     (async () => {
       const heap = {};
       for (let n = 1; n <= 1000; n++) {
         const db = await new DbContext({ migrations: process.argv[1] }).build();
         for (const t of [0, 1, 2]) await db.query('INSERT INTO t' + t + ' DEFAULT VALUES');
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

export function imports() {
  const code = `require('pg'); const start = performance.now(); require('.'); console.log(performance.now() - start)`;
  return interleave(21, { ours: () => inChild<number>(code) });
}
