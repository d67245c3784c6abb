// mocha --require pg-test-schema/mocha
import { startRun } from '../host/start-run';

let end: (() => Promise<void>) | undefined;

export async function mochaGlobalSetup(this: object): Promise<void> {
  // A single run passes its runner as `this`. Watch mode has none yet.
  end = await startRun(!('suite' in this));
}

export async function mochaGlobalTeardown(): Promise<void> {
  await end?.();
}
