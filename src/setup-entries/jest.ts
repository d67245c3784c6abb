// globalSetup: 'pg-test-schema/jest'
import { ownRun } from '../host-client/launch';
import { startRun } from '../host/start-run';

let end: (() => Promise<void>) | undefined;

/** Watch mode calls this before each rerun, so each is a run of its own. The last ends at exit. */
export = async function setup(): Promise<void> {
  ownRun();
  await end?.();
  end = await startRun(false);
};
