// Makes every database variable of an environment name one context.
import { toEnv, toUrl, type Login } from './login';
import type { LoginPart } from './options';
import type { VariableChanges } from './replaced-env';
import type { Variables } from './env-file';

const POSTGRES_URL = /^\s*(jdbc:postgresql|postgres(?:ql)?(?:\+\w+)?):\/\//i;

/** Other spellings of the PG* variables. They are set only where the project has them. */
const SPELLINGS: Readonly<Record<string, LoginPart>> = {
  PG_HOST: 'host',
  PG_PORT: 'port',
  PG_USER: 'user',
  PG_PASS: 'password',
  PG_DB_NAME: 'database',
};

/** They would lead libpq to another server, whatever the other variables say. */
const OVERRIDING = ['PGSERVICE', 'PGHOSTADDR'];

function partOf(login: Login, part: LoginPart): string {
  const { user, database } = login.config;
  if (part === 'url') return toUrl(login);
  if (part === 'schema') return user === database ? 'public' : user;
  return String(login.config[part]);
}

/** The context's URL with the scheme that a variable had, since some tools accept only their own. */
function urlWithScheme(login: Login, scheme: string): string {
  if (!/^jdbc/i.test(scheme)) return toUrl(login).replace(/^\w+/, scheme);
  const url = new URL(toUrl(login));
  url.searchParams.set('user', login.config.user);
  url.searchParams.set('password', String(login.config.password));
  return `${scheme}://${url.host}${url.pathname}${url.search}`;
}

/**
 * What to set so that a program reaches `login` alone. `sources` are its environment and its .env
 * files, and `option` is the option `env`.
 */
export function contextVariables(
  login: Login,
  sources: readonly Variables[],
  option: Readonly<Record<string, LoginPart | false>>,
): VariableChanges {
  const changes: VariableChanges = toEnv(login);
  for (const [name, value = ''] of sources.toReversed().flatMap((each) => Object.entries(each))) {
    const scheme = POSTGRES_URL.exec(value)?.[1];
    const spelling = Object.hasOwn(SPELLINGS, name) && SPELLINGS[name];
    if (scheme) changes[name] = urlWithScheme(login, scheme);
    else if (spelling) changes[name] = partOf(login, spelling);
    else if (OVERRIDING.includes(name)) changes[name] = undefined;
    // It was meant for the application's own server.
    else if (name === 'PGSSLMODE') changes[name] ??= 'disable';
  }
  for (const [name, part] of Object.entries(option)) {
    if (part) changes[name] = partOf(login, part);
    else delete changes[name];
  }
  return changes;
}
