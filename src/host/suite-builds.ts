// Builds and closes contexts for suites with hooks, just as their own processes would.
import { applyChanges } from '../config/replaced-env';
import type { Settings } from '../config/settings';
import { DbContext } from '../db-context';
import type { Project } from '../host-client/protocol';
import { isVolatile } from '../migrate/stamps';

export class SuiteBuilds {
  readonly #building = new Set<Promise<unknown>>();
  /** The variables of the builds that are running. */
  #variables = '';
  #used = false;

  /** Undefined if the suite has another working folder, which its migrations may rely on. */
  contextFor({ dir }: Project, settings: Settings): DbContext | undefined {
    return dir === process.cwd() ? new DbContext({}, settings) : undefined;
  }

  /** Migrations read this process's environment, so builds that need different ones take turns. */
  async build(context: DbContext, { env }: Project): Promise<void> {
    const variables = JSON.stringify(Object.entries(env).filter(([name]) => !isVolatile(name)));
    while (variables !== this.#variables && this.#building.size > 0) {
      await Promise.allSettled(this.#building);
    }
    this.#variables = variables;
    this.#used = true;
    const unset = Object.fromEntries(Object.keys(process.env).map((name) => [name, undefined]));
    applyChanges(process.env, { ...unset, ...env });
    const building = context.build();
    this.#building.add(building);
    await building.finally(() => this.#building.delete(building));
  }

  async end(): Promise<void> {
    if (this.#used) await DbContext.closeAll();
  }
}
