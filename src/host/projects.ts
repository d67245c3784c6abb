// The packages of a run, each with its own settings and contexts.
import { adminVariables } from '../config/admin-login';
import { announceRun, announcedRun, type Run } from '../config/announced-run';
import { contextVariables } from '../config/context-env';
import { readDotenvFiles } from '../config/dotenv-files';
import type { Login } from '../config/login';
import { applyChanges, replaceVariables } from '../config/replaced-env';
import { noMigrations, resolveSettings, type Settings } from '../config/settings';
import { DbContextError } from '../errors';
import { loginGuard } from '../guard';
import { startRun } from './start-run';
import { debug } from '../util/log';
import { Releases } from '../util/releases';
import { Lender } from './lender';
import { NO_CONTEXT_ROLE, type Loan, type Project } from '../host-client/protocol';

/** For code that runs where there is no context. The .invalid domain never resolves. */
const NOWHERE: Login = {
  config: {
    host: 'pg-test-schema-has-no-context-here.invalid',
    port: 5432,
    user: NO_CONTEXT_ROLE,
    password: 'none',
    database: 'no_context',
  },
  params: {},
};

const ADVICE =
  'Under an auto entry, migration functions and seeds must use the client that they are given.';

export class Projects {
  readonly #lenders = new Map<string, Lender>();
  /** Those that were replaced, and may still have contexts. */
  readonly #retired = new Set<Lender>();
  #refreshed = false;
  #run: Promise<() => Promise<void>> | undefined;

  /** A project's global setup can name another server, so the variables are part of the key. */
  lenderFor(project: Project): Lender {
    const key = JSON.stringify([project.dir, adminVariables(project.env)]);
    let lender = this.#lenders.get(key);
    if (!lender) {
      const settings = this.#enter(project);
      if (settings.lookedForMigrations) {
        throw new DbContextError('FILE_NOT_FOUND', noMigrations(settings.lookedForMigrations));
      }
      // What was retired is closed first, so that the new contexts can take over what is still fresh.
      const retired = Promise.all([...this.#retired].map((each) => each.closing()));
      lender = new Lender(settings, () => Promise.all([this.#startRun(settings), retired]));
      this.#lenders.set(key, lender);
    }
    return lender;
  }

  /** The worker that asks later gets any error. */
  prepare(project: Project): void {
    try {
      this.lenderFor(project).prepare();
    } catch (error) {
      debug(`nothing is prepared for ${project.dir}: ${(error as Error).message}`);
    }
  }

  divert(project: Project): Pick<Loan, 'variables' | 'allowConnections'> {
    const settings = this.#enter(project);
    return { variables: nowhere(project, settings), allowConnections: settings.allowConnections };
  }

  refresh(): void {
    this.#refreshed = true;
    for (const lender of this.#lenders.values()) {
      lender.retire();
      this.#retired.add(lender);
    }
    this.#lenders.clear();
  }

  async end(): Promise<void> {
    const steps = new Releases();
    steps.add(async () => (await this.#run?.catch(() => undefined))?.());
    steps.add(() => Promise.all([...this.#lenders.values(), ...this.#retired].map((l) => l.end())));
    await steps.run();
  }

  /** Gives migrations and seeds the tests' variables, but none that leads to a real database. */
  #enter(project: Project): Settings {
    replaceVariables(process.env, NO_CONTEXT_ROLE, {});
    const { NODE_OPTIONS, PG_TEST_SCHEMA_RUN, ...env } = project.env;
    applyChanges(process.env, { ...adminVariables(project.env), ...env });
    const settings = resolveSettings({}, project.dir);
    replaceVariables(process.env, NO_CONTEXT_ROLE, nowhere(project, settings));
    loginGuard().refuse(settings.allowConnections, ADVICE);
    return settings;
  }

  #startRun(settings: Settings): Promise<unknown> {
    const run = (this.#run ??= startRun(false, settings));
    run.catch(() => (this.#run = undefined));
    // From the first refresh on, a tool whose files we cannot see must migrate again.
    return run.then(
      () => this.#refreshed && announceRun({ ...(announcedRun() as Run), watch: true }),
    );
  }
}

function nowhere({ env, dir }: Project, settings: Settings): Loan['variables'] {
  return contextVariables(NOWHERE, [env, ...readDotenvFiles(dir)], settings.env);
}
