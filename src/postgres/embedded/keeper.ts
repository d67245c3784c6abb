// A script, detached from the tests. It runs the embedded server for as long as someone is
// connected to its socket. The system closes a dead process's sockets, even after kill -9.
import { rmSync, writeFileSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { messageOf } from '../../errors';
import { Cluster } from './cluster';

/** The one line that the keeper sends to each client. */
export type Greeting = { port: number; password: string } | { error: string };

const LINGER = 500;
const LINGER_WHEN_KEPT = 60 * 60 * 1000;

/** Nothing here has to survive a crash. */
const SETTINGS = {
  fsync: 'off',
  synchronous_commit: 'off',
  full_page_writes: 'off',
  wal_level: 'minimal',
  max_wal_senders: '0',
  max_connections: '300',
  max_locks_per_transaction: '256',
  jit: 'off',
  // Statements can hold secrets, and nobody reads this log.
  log_min_error_statement: 'panic',
};
/** Sorts and changes case as an en_US server does, whatever locales the machine has. */
const INITDB = ['--locale-provider=icu', '--icu-locale=en-US', '--no-data-checksums'];

const [socketPath, passFile, home] = process.argv.slice(2) as [string, string, string];
const clients = new Set<Socket>();
let linger = LINGER;
let timer: NodeJS.Timeout | undefined;
let cluster: Promise<Cluster>;
let stopping = false;

function stop(): void {
  if (stopping) return;
  stopping = true;
  rmSync(passFile, { force: true });
  listener.close();
  void cluster
    .then((started) => started.destroy())
    .catch(() => undefined) // The clients have had this error as their greeting.
    .finally(() => process.exit());
}

function serve(client: Socket): void {
  clearTimeout(timer);
  clients.add(client);
  client.on('close', () => {
    clients.delete(client);
    if (clients.size === 0) timer = setTimeout(stop, linger);
  });
  createInterface(client)
    .on('line', (request) => (linger = request === 'keep' ? LINGER_WHEN_KEPT : LINGER))
    .on('error', () => client.destroy());
  void cluster
    .then<Greeting, Greeting>(
      ({ port, password }) => ({ port, password }),
      (error) => ({ error: messageOf(error) }),
    )
    .then((greeting) => client.write(`${JSON.stringify(greeting)}\n`));
}

const listener = createServer(serve)
  // Another keeper got there first.
  .on('error', () => process.exit())
  .listen(socketPath, () => {
    timer = setTimeout(stop, 10 * LINGER);
    cluster = Cluster.create({ home, initdb: INITDB, settings: SETTINGS }).then((started) => {
      writeFileSync(passFile, `127.0.0.1:${started.port}:*:postgres:${started.password}\n`, {
        mode: 0o600,
      });
      void started.exited.then(stop);
      return started;
    });
    cluster.catch(() => undefined);
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, stop);
  });
