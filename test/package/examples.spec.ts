import { join } from 'node:path';
import { expect } from 'chai';
import { leftovers, useScratch } from '../support';
import { clone, commands, install, tarball } from './support';

describe('the examples, with the packed package', () => {
  const { run } = commands(useScratch());
  const example = (name: string) => install(join(clone(), 'examples', name), '-D', tarball());
  afterEach(async () => expect(await leftovers({ connections: true })).to.deep.equal([]));

  it("test a Next.js route handler, and the application's server under `run`", async () => {
    const dir = example('next');
    expect(await run(dir, 'npm test')).to.include('2 passed');
    expect(await run(dir, 'npm run test:server')).to.match(/pass 1$/m);
  });

  it('migrate and query with Knex', async () => {
    expect(await run(example('knex'), 'npm test')).to.match(/pass 2$/m);
  });
});
