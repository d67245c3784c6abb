// Makes a clone runnable: installs the dependencies if any is missing, and compiles the source.
const { spawnSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const { join } = require('node:path');
const { dependencies, devDependencies } = require('../package.json');

const root = join(__dirname, '..');
const installed = Object.keys({ ...dependencies, ...devDependencies }).every((name) =>
  existsSync(join(root, 'node_modules', name, 'package.json')),
);
// `npm ci` compiles too, through the prepare script. Types are left to `npm run typecheck`.
const args = installed
  ? ['scripts/build.js', '--noCheck']
  : [process.env.npm_execpath, 'ci', '--include=dev'];
process.exitCode = spawnSync(process.execPath, args, { cwd: root, stdio: 'inherit' }).status ?? 1;
