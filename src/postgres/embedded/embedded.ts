import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { lstatSync, mkdirSync, rmSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { toLogin, type Login } from '../../config/login';
import { DbContextError, codeOf, wrap } from '../../errors';
import { say } from '../../util/log';
import { compiledScript, now, processWide, realProcess, sleep } from '../../util/runtime';
import { announcedRun } from '../../config/announced-run';
import { embeddedHome } from './binaries';
import type { Greeting } from './keeper';

const START_LIMIT = 60_000;
/** A Unix socket's path holds about 100 bytes. */
const LONGEST_TMPDIR = 50;

/** This process's hold on the project's embedded server. It lasts until the process ends. */
export interface Embedded {
  readonly login: Login;
  /** A libpq password file for the login, there for as long as the server is. */
  readonly passFile: string;
  /** Whether the server stays for an hour after its last user, so that it can be inspected. */
  stay(on: boolean): Promise<void>;
}

const holds = processWide('embedded', () => new Map<string, Promise<Embedded>>());

/** Whoever can reach the keeper's socket gets the password, so it lives in a private folder. */
function addressOf(root: string): { socketPath: string; passFile: string } {
  const uid = process.getuid?.();
  const parent = uid !== undefined && tmpdir().length > LONGEST_TMPDIR ? '/tmp' : tmpdir();
  const dir = join(parent, `pg-test-schema-${uid ?? 'user'}`);
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const stats = lstatSync(dir);
  if (uid !== undefined && (stats.uid !== uid || (stats.mode & 0o077) !== 0)) {
    throw new Error(`${dir} is not private to this user. Remove it`);
  }
  const id = createHash('sha256').update(dir).update(root).digest('hex').slice(0, 16);
  const socketPath = uid === undefined ? `\\\\.\\pipe\\pg-test-schema-${id}` : join(dir, id);
  return { socketPath, passFile: join(dir, `${id}.pgpass`) };
}

/** Undefined if no keeper listens, or if it is on its way out. */
async function greet(socketPath: string): Promise<[Socket, Greeting] | undefined> {
  const socket = connect(socketPath);
  try {
    await once(socket, 'connect');
    for await (const line of createInterface(socket).on('error', () => undefined)) {
      return [socket.on('error', () => undefined).resume(), JSON.parse(line) as Greeting];
    }
  } catch (error) {
    // A killed keeper leaves its socket file behind.
    if (codeOf(error) === 'ECONNREFUSED') rmSync(socketPath, { force: true });
    else if (!['ENOENT', 'ECONNRESET'].includes(codeOf(error) ?? '')) throw error;
  }
  return undefined;
}

/** The project's embedded server, if it is running. */
export async function joinEmbedded(root: string): Promise<Embedded | undefined> {
  const { socketPath, passFile } = addressOf(root);
  const [socket, greeting] = (await greet(socketPath)) ?? [];
  if (!socket || !greeting) return undefined;
  socket.unref().on('close', () => holds.delete(root));
  if ('error' in greeting) {
    socket.destroy();
    throw new Error(greeting.error);
  }
  const fixed = { host: '127.0.0.1', user: 'postgres', database: 'postgres', ssl: false };
  return {
    login: toLogin({ ...fixed, ...greeting }, 'the embedded server'),
    passFile,
    stay: (on) => new Promise((done) => socket.write(on ? 'keep\n' : 'release\n', () => done())),
  };
}

async function start(root: string): Promise<Embedded> {
  const { socketPath, passFile } = addressOf(root);
  let keeperRuns = false;
  let starts = 0;
  for (const deadline = now() + START_LIMIT; now() < deadline; await sleep(10)) {
    const embedded = await joinEmbedded(root);
    if (embedded) {
      const { host, port } = embedded.login.config;
      if (!announcedRun())
        say(`no server is configured: using embedded PostgreSQL at ${host}:${port}`);
      return embedded;
    }
    if (keeperRuns) continue;
    if (++starts > 3) throw new Error('its keeper process exits at once');
    const args = [
      compiledScript('postgres/embedded/keeper.js'),
      socketPath,
      passFile,
      embeddedHome(),
    ];
    keeperRuns = true;
    const gone = (): boolean => (keeperRuns = false);
    spawn(realProcess.execPath, args, {
      detached: true,
      stdio: 'ignore',
      windowsHide: true,
      cwd: tmpdir(),
      env: { ...realProcess.env, NODE_OPTIONS: '' },
    })
      .on('exit', gone)
      .on('error', gone)
      .unref();
  }
  throw new DbContextError(
    'EMBEDDED_FAILED',
    `Embedded PostgreSQL did not start in ${START_LIMIT} ms.`,
  );
}

/** The project's embedded server, started if no other process of the project has done so. */
export function useEmbedded(root: string): Promise<Embedded> {
  let hold = holds.get(root);
  if (!hold) {
    hold = start(root).catch((cause) => {
      holds.delete(root);
      const what = 'Cannot start embedded PostgreSQL (name a server in TEST_DATABASE_URL instead)';
      throw wrap('EMBEDDED_FAILED', what, cause);
    });
    holds.set(root, hold);
  }
  return hold;
}
