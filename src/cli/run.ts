import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { childEnv } from '../config/child-env';
import { toUrl } from '../config/login';
import { resolveSettings } from '../config/settings';
import { DbContext } from '../db-context';
import { codeOf, messageOf } from '../errors';
import { say } from '../util/log';
import { exitCodeOf, onSignals, type Command } from './command';

export const run: Command = async ({ options, argv: [program = '', ...args] }) => {
  const context = new DbContext({ ...options, reuse: false });
  let child: ChildProcess | undefined;
  let interrupted: NodeJS.Signals | undefined;
  onSignals((signal) => {
    if (child) return void child.kill(signal);
    interrupted = signal;
    context.internals.abortBuild();
  });

  await context.build().catch((error) => interrupted ?? Promise.reject(error));
  try {
    if (interrupted) return exitCodeOf(interrupted);
    const { login, admin } = context.internals;
    // This variable beats PG*, so a DbContext inside the command does not take the role for its admin.
    const TEST_DATABASE_URL = toUrl(admin.login);
    const env = { ...childEnv(login, resolveSettings(options).root), TEST_DATABASE_URL };
    child = spawn(program, args, { env, stdio: 'inherit' });
    const [code, signal] = await once(child, 'exit');
    return code ?? exitCodeOf(signal);
  } catch (error) {
    say(`cannot start "${program}": ${messageOf(error)}. It runs without a shell.`);
    return codeOf(error) === 'ENOENT' ? 127 : 126;
  } finally {
    await context.close();
  }
};
