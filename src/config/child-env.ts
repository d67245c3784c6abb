import { delimiter, join } from 'node:path';
import { contextVariables } from './context-env';
import { readDotenvFiles } from './dotenv-files';
import type { Login } from './login';
import type { DbContextOptions } from './options';
import { applyChanges, originalEnv } from './replaced-env';

/** Lets a program find the project's tools, as under npm. Windows spells the variable `Path`. */
export function withProjectTools(env: NodeJS.ProcessEnv, root: string): NodeJS.ProcessEnv {
  const name = Object.keys(env).find((key) => key.toUpperCase() === 'PATH') ?? 'PATH';
  return { ...env, [name]: [join(root, 'node_modules', '.bin'), env[name]].join(delimiter) };
}

/** The environment of a program that must use `login`, and must not learn the admin's. */
export function childEnv(
  login: Login,
  root: string,
  option: DbContextOptions['env'] = {},
): NodeJS.ProcessEnv {
  const env = originalEnv(process.env);
  applyChanges(env, contextVariables(login, [env, ...readDotenvFiles(root)], option));
  return withProjectTools(env, root);
}
