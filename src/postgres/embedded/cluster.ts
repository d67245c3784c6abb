import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { now, sleep } from '../../util/runtime';
import { pidExists } from '../../util/process-identity';
import { randomPassword } from '../password';
import { missingLinks, stage } from './binaries';

const FOLDER = /^pg-test-schema-data-(\d+)-/;
const START_LIMIT = 30_000;
/** PostgreSQL refuses to run as root, so root runs it as nobody. */
const USER = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;

export interface ClusterOptions {
  /** The folder that holds `bin/postgres`. */
  readonly home: string;
  readonly initdb?: readonly string[];
  readonly settings?: Readonly<Record<string, string>>;
}

/** The PG* variables of a test run must not configure the server. */
const spawnOptions = (cwd: string): object => ({
  ...USER,
  cwd,
  env: Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^PG/.test(name))),
  windowsHide: true,
});

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function newFolder(): string {
  // Root's own temporary folder can be closed to other users.
  const closed = USER && spawnSync('test', ['-x', tmpdir()], { ...USER, cwd: '/' }).status !== 0;
  const parent = closed ? '/tmp' : tmpdir();
  // A server whose keeper was killed stops by itself within a minute of losing its folder.
  for (const name of fs.readdirSync(parent)) {
    const pid = Number(FOLDER.exec(name)?.[1]);
    if (!pid || pidExists(pid) || !isMine(join(parent, name))) continue;
    fs.rmSync(join(parent, name), { recursive: true, force: true });
  }
  const dir = fs.mkdtempSync(join(parent, `pg-test-schema-data-${process.pid}-`));
  if (USER) fs.chownSync(dir, USER.uid, USER.gid);
  return dir;
}

function isMine(path: string): boolean {
  return fs.lstatSync(path, { throwIfNoEntry: false })?.uid === (USER?.uid ?? process.getuid?.());
}

/** A throw-away PostgreSQL server on a free loopback port, as a child of this process. */
export class Cluster {
  readonly password = randomPassword();
  readonly dir = newFolder();
  port = 0;
  /** Resolves when the server has exited, for any reason. */
  exited: Promise<unknown> = Promise.resolve();
  readonly #data = join(this.dir, 'data');
  readonly #settings: string[];
  #home: string;
  #kill: (signal: NodeJS.Signals) => unknown = () => undefined;

  private constructor({ home, settings }: ClusterOptions) {
    this.#home = home;
    const all = { listen_addresses: '127.0.0.1', unix_socket_directories: '', ...settings };
    this.#settings = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  }

  static async create(options: ClusterOptions): Promise<Cluster> {
    const cluster = new Cluster(options);
    try {
      await cluster.#init(options.initdb ?? []);
      // Another process can take the port between our look and the server's.
      await cluster.#startOnFreePort().catch(() => cluster.#startOnFreePort());
      return cluster;
    } catch (error) {
      await cluster.destroy();
      throw error;
    }
  }

  #program(name: string): string {
    return join(this.#home, 'bin', name);
  }

  async #init(args: readonly string[]): Promise<void> {
    const options = spawnOptions(this.dir);
    const runs = (): boolean => spawnSync(this.#program('initdb'), ['-V'], options).status === 0;
    if (missingLinks(this.#home).length > 0 || (USER && !runs())) {
      const copy = join(this.dir, 'native');
      stage(this.#home, copy);
      // Under a strict umask, the copy would be closed to its user too.
      if (USER) spawnSync('chown', ['-hR', `${USER.uid}:${USER.gid}`, copy]);
      this.#home = copy;
    }
    const file = join(this.dir, 'password');
    fs.writeFileSync(file, this.password, { mode: 0o600 });
    if (USER) fs.chownSync(file, USER.uid, USER.gid);
    const login = ['--username=postgres', '--auth=scram-sha-256', `--pwfile=${file}`];
    const rest = ['--encoding=UTF8', '--locale=C', '--no-sync', ...args];
    await promisify(execFile)(this.#program('initdb'), [...login, ...rest, this.#data], options);
    fs.rmSync(file);
  }

  async #startOnFreePort(): Promise<void> {
    this.port = await freePort();
    await this.start();
  }

  async start(): Promise<void> {
    const logPath = join(this.dir, 'log');
    const log = fs.openSync(logPath, 'a');
    const args = ['-D', this.#data, '-p', String(this.port), ...this.#settings];
    const server = spawn(this.#program('postgres'), args, {
      ...spawnOptions(this.dir),
      stdio: ['ignore', log, log],
    });
    fs.closeSync(log);
    this.#kill = (signal) => server.kill(signal);
    let running = true;
    this.exited = once(server, 'exit')
      .catch(() => undefined)
      .then(() => (running = false));

    const pidFile = join(this.#data, 'postmaster.pid');
    for (const deadline = now() + START_LIMIT; running && now() < deadline; await sleep(5)) {
      if (/^ready/m.test(await fs.promises.readFile(pidFile, 'utf8').catch(() => ''))) return;
    }
    await this.stop('SIGQUIT');
    throw new Error(`postgres did not start: ${fs.readFileSync(logPath, 'utf8').slice(-1000)}`);
  }

  /** SIGINT is PostgreSQL's clean shutdown, SIGQUIT its immediate one. */
  async stop(signal: 'SIGINT' | 'SIGQUIT' = 'SIGINT'): Promise<void> {
    this.#kill(signal);
    await this.exited;
  }

  async destroy(): Promise<void> {
    await this.stop('SIGQUIT');
    fs.rmSync(this.dir, { recursive: true, force: true, maxRetries: 5 });
  }
}
