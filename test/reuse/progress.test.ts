import { expect } from 'chai';
import { useScratch } from '../support';
import { completeRun, project, table } from '../support/cache';

describe('a slow first build', () => {
  const scratch = useScratch();

  it('says where it is on a terminal, and nothing elsewhere', async () => {
    const cwd = project(scratch, { 'migrations/1_a.sql': `${table(1)}; SELECT pg_sleep(2)` });
    const [terminal, pipe] = await Promise.all(
      [true, false].map((on) =>
        completeRun(scratch, cwd, { before: `process.stderr.isTTY = ${on}` }),
      ),
    );
    expect(terminal.stderr).to.match(/migrating for [\d.]+ s[^]*migrated in [\d.]+ s\n$/);
    expect(pipe.stderr).to.equal('');
  });
});
