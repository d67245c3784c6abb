// These tests install the packed package outside the checkout, so they need the npm registry.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../support';

const home = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'pg-test-schema-package-')));
process.on('exit', () => fs.rmSync(home, { recursive: true, force: true }));

/** The variables of the npm that runs these tests would point a nested npm at the checkout. */
export const outsideEnv = () =>
  Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(npm_(package|lifecycle|config_(local_)?prefix)|INIT_CWD$)/.test(name),
    ),
  );

export const npm = (cwd: string, ...args: string[]) =>
  execFileSync('npm', args, { cwd, env: outsideEnv(), encoding: 'utf8', stdio: 'pipe' });

let packed: string | undefined;

/** The path of the tarball of what is compiled in dist/. */
export function tarball() {
  if (!packed) {
    npm(ROOT, 'pack', '--ignore-scripts', '--pack-destination', home);
    packed = join(
      home,
      fs.readdirSync(home).find((name) => name.endsWith('.tgz'))!,
    );
  }
  return packed;
}

/** A new project with `packages` installed, beside ours. It starts as a copy of `from`, if given. */
export function project(packages: string[], { from = '', ours = tarball() } = {}) {
  const dir = fs.mkdtempSync(join(home, 'project-'));
  if (from) {
    fs.cpSync(from, dir, { recursive: true, filter: (path) => !/node_modules|\.next/.test(path) });
  } else fs.writeFileSync(join(dir, 'package.json'), '{ "private": true }');
  npm(dir, 'install', '--no-audit', '--no-fund', '--prefer-offline', ours, ...packages);
  return dir;
}
