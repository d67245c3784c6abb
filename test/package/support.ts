// These tests install the packed package outside the checkout, so they need the npm registry.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { expect } from 'chai';
import { ROOT, writeFiles, type Files, type useScratch } from '../support';

const home = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'pg-test-schema-package-')));
process.on('exit', () => fs.rmSync(home, { recursive: true, force: true }));

/** Unsets the variables of the npm that runs these tests: they would lead back to the checkout. */
const OUTSIDE = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) => /^(npm_(package|lifecycle|config_(local_)?prefix)|INIT_CWD$)/.test(name))
      .map((name) => [name, undefined]),
  ),
  PATH: process.env
    .PATH!.split(delimiter)
    .filter((dir) => !dir.startsWith(ROOT))
    .join(delimiter),
  NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
  NEXT_TELEMETRY_DISABLED: '1',
  NO_COLOR: '1',
};

/** Makes a program use the embedded server rather than the tests' own. */
export const EMBEDDED = { TEST_DATABASE_URL: undefined };

const exec = (cwd: string, program: string, args: string[]) =>
  execFileSync(program, args, { cwd, env: { ...process.env, ...OUTSIDE }, stdio: 'pipe' });

export const folder = (files: Files = {}) => writeFiles(fs.mkdtempSync(join(home, 'in-')), files);

let packed: string | undefined;

/** The path of the tarball of what is compiled in dist/. */
export function tarball() {
  if (!packed) {
    const dir = folder();
    exec(ROOT, 'npm', ['pack', '--ignore-scripts', '--pack-destination', dir]);
    packed = join(dir, fs.readdirSync(dir)[0]);
  }
  return packed;
}

/** A git repository with the working tree's files, as a fresh clone would have them. */
export function clone() {
  const dir = folder();
  const list = ['-c', 'safe.directory=*', 'ls-files', '-z', '-co', '--exclude-standard'];
  for (const path of String(exec(ROOT, 'git', list)).split('\0')) {
    if (path && fs.existsSync(join(ROOT, path))) fs.cpSync(join(ROOT, path), join(dir, path));
  }
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
  for (const args of [['init'], ['add', '.'], [...author, 'commit', '-m', 'Copy']]) {
    exec(dir, 'git', args);
  }
  return dir;
}

/** Installs `packages` in `dir`, which gets a package.json if it has none. */
export function install(dir: string, ...packages: string[]) {
  if (!fs.existsSync(join(dir, 'package.json'))) writeFiles(dir, { 'package.json': '{}' });
  exec(dir, 'npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', ...packages]);
  return dir;
}

/** The code blocks of a page whose first line is a comment with a file's path. */
export function filesIn(page: string): Files {
  const text = fs.readFileSync(join(ROOT, page), 'utf8');
  const blocks = text.matchAll(/^```\w+\n(?:\/\/|--) ([\w./-]+\.\w+)\n(.*?)^```$/gms);
  return Object.fromEntries(Array.from(blocks, ([, path, code]) => [path, code]));
}

/** Runs commands as a user would, with the project's own tools on the path. */
export function commands(scratch: ReturnType<typeof useScratch>) {
  const start = (cwd: string, [program, ...args]: string[], env = {}, options = {}) => {
    const PATH = [join(cwd, 'node_modules', '.bin'), OUTSIDE.PATH].join(delimiter);
    return scratch.start(program, args, { ...options, cwd, env: { ...OUTSIDE, PATH, ...env } });
  };
  /** Gives what the command printed. It must end with this exit code. */
  const run = async (cwd: string, command: string, env = {}, exitCode = 0) => {
    const { code, stdout, stderr } = await start(cwd, command.split(' '), env).done;
    expect(code, stdout + stderr).to.equal(exitCode);
    return stdout + stderr;
  };
  /** What is written to its standard input counts as typed. It needs util-linux's `script`. */
  const inTerminal = (cwd: string, command: string) =>
    start(cwd, ['script', '--quiet', '--return', '--command', command, '/dev/null']);
  return { run, start, inTerminal };
}
