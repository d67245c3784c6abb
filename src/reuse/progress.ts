// Tells a user at a terminal why the tests have not started yet.
import { basename, dirname } from 'node:path';
import type { MigrationJob } from '../migrate/job';
import { say } from '../util/log';
import { now, processWide, startTimer } from '../util/runtime';

const FIRST_AFTER = 1500;
const THEN_EVERY = 3000;

/** Of several builds at once, only the first speaks. */
const speaker = processWide('progress', () => ({ taken: false }));

/** Prints whole lines, since the runner may be drawing on the same terminal. */
export async function withProgress(job: MigrationJob, work: () => Promise<void>): Promise<void> {
  if (!process.stderr.isTTY || speaker.taken) return work();
  speaker.taken = true;
  const start = now();
  const seconds = (): string => `${((now() - start) / 1000).toFixed(1)} s`;
  let spoken = false;
  const speak = (): void => {
    const { file } = job.confiner;
    const place = file ? `, at ${basename(dirname(file))}/${basename(file)}` : '';
    say(`migrating for ${seconds()}${place}`);
    spoken = true;
    cancel = startTimer(THEN_EVERY, speak);
  };
  let cancel = startTimer(FIRST_AFTER, speak);
  try {
    await work();
    if (spoken) say(`migrated in ${seconds()}`);
  } finally {
    cancel();
    speaker.taken = false;
  }
}
