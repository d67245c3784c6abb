// A script. An exiting process waits for it to drop what its run left parked.
import { text } from 'node:stream/consumers';
import { messageOf } from '../errors';
import { say } from '../log';
import { Admin } from './admin';
import { cleanUpRun, type RunEnd } from './run';

/** JSON has turned certificates into plain objects. */
function revive(_key: string, value: { type?: string; data?: number[] } | null): unknown {
  return value?.type === 'Buffer' && value.data ? Buffer.from(value.data) : value;
}

async function main(): Promise<void> {
  const { login, timeout, id } = JSON.parse(await text(process.stdin), revive) as RunEnd;
  const admin = Admin.acquire(login, timeout);
  await cleanUpRun(admin, id).finally(() => admin.release());
}

main().catch((error) => say(`the next run will sweep what this one parked: ${messageOf(error)}`));
