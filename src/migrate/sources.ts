import type { MigrationSource } from '../config/options';
import { textList } from '../config/values';
import { DbContextError } from '../errors';

export function source(
  tool: MigrationSource['tool'],
  value: string | readonly string[],
): MigrationSource {
  const args = textList(`migrate.${tool}()`, value);
  if (args.length > 0) return { tool, args };
  throw new DbContextError('INVALID_OPTION', `migrate.${tool}() was given an empty array.`);
}

/** Values for the `migrations` option, for projects that do not use node-pg-migrate. */
export const migrate = {
  /** SQL files, or folders of them. A tool's folder runs by that tool's rules, and any other in natural order. */
  sql: (paths: string | readonly string[]): MigrationSource => source('sql', paths),
  /** The deploy scripts of the sqitch.plan, launchql.plan or pgpm.plan in `dir`. */
  plan: (dir: string): MigrationSource => source('plan', dir),
  /**
   * A program, run without a shell and with the suite's login in `DATABASE_URL` and `PG*`.
   * @example migrate.command(['knex', 'migrate:latest'])
   */
  command: (argv: readonly string[]): MigrationSource => source('command', argv),
};
