// A script. An exiting process waits for it to drop what its run left parked.
import { serveCall } from '../util/script-call';
import { Admin } from '../postgres/admin';
import { cleanUpRun, type RunEnd } from './run';

serveCall<RunEnd>(({ login, timeout, id }) => {
  const admin = Admin.acquire(login, timeout);
  return cleanUpRun(admin, id).finally(() => admin.release());
});
