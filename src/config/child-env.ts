import { delimiter, join } from 'node:path';
import { toEnv, type Login } from './login';

/** They would lead a program to the admin's login, or to another server. */
const ADMIN_VARIABLES =
  /^(?:TEST_DATABASE_URL|PG_(?:HOST|PORT|USER|PASS|DB_NAME)|PGSERVICE|PGHOSTADDR)$/;

/** The environment of a program that must use `login`. It finds the project's tools, as under npm. */
export function childEnv(login: Login, root: string): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !ADMIN_VARIABLES.test(name));
  const PATH = [join(root, 'node_modules', '.bin'), process.env.PATH].join(delimiter);
  return { ...Object.fromEntries(inherited), PATH, ...toEnv(login) };
}
