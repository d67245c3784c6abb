// The runners and the peers, installed beside the packed package and outside its dependencies.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ROOT } from './measure';

export const PEER_HOME = join(ROOT, '.cache', 'peers');
export const PEERS = [
  'vitest@4.1.12',
  'jest@30.5.2',
  'pgsql-test@4.16.2',
  '@electric-sql/pglite@0.6.3',
];

export const requirePeer = createRequire(join(PEER_HOME, 'package.json'));

export function installPeers(): void {
  const npm = (...args: string[]): string =>
    execFileSync('npm', [...args, '--silent'], { cwd: ROOT, encoding: 'utf8' });
  fs.rmSync(join(PEER_HOME, 'node_modules', 'pg-test-schema'), { recursive: true, force: true });
  fs.mkdirSync(PEER_HOME, { recursive: true });
  const tarball = join(
    PEER_HOME,
    npm('pack', '--ignore-scripts', '--pack-destination', PEER_HOME).trim(),
  );
  const flags = [
    '--prefix',
    PEER_HOME,
    '--no-audit',
    '--no-fund',
    '--no-package-lock',
    '--prefer-offline',
  ];
  npm('install', ...flags, ...PEERS, 'pg', tarball);
}
