import { resolve } from 'node:path';
import type { Seed, SeedContext } from '../config/options';
import { validateOptions } from '../config/validate';
import { textList } from '../config/values';
import { DbContextError } from '../errors';
import { readPlan } from '../sql/plan';
import type { CsvOptions, CsvTables } from './csv';
import { checkOptions } from './csv/options';
import type { JsonTables } from './json';
import { isRecord } from './source';

const from = ({ base = '.' }: SeedContext, path: string): string => resolve(base, path);

function expect(valid: boolean, call: string, what: string): void {
  if (!valid) throw new DbContextError('INVALID_OPTION', `seed.${call}() takes ${what}.`);
}

/** Values for the `seed` option. They run as the suite's role, and their rows are part of the baseline. */
export const seed = {
  /** SQL files, or folders of them. `public` means the suite's schema. */
  sqlfile(paths: string | readonly string[]): Seed {
    const list = textList('seed.sqlfile()', paths);
    return { seed: (context) => context.pg.loadSql(list.map((path) => from(context, path))) };
  },

  /** @example seed.fn(({ pg }) => pg.query("INSERT INTO users (name) VALUES ('Ada')")) */
  fn(callback: (context: SeedContext) => unknown): Seed {
    expect(typeof callback === 'function', 'fn', 'a function');
    return { seed: callback };
  },

  /** @example seed.json({ users: [{ id: 1, name: 'Ada' }] }) */
  json(tables: JsonTables): Seed {
    expect(isRecord(tables), 'json', 'rows by table name, such as { users: [{ id: 1 }] }');
    return { seed: ({ pg }) => pg.loadJson(tables) };
  },

  /** @example seed.csv({ users: 'seeds/users.csv' }, { dateOrder: 'DMY' }) */
  csv(tables: CsvTables, options: CsvOptions = {}): Seed {
    const valid =
      isRecord(tables) && Object.values(tables).every((path) => typeof path === 'string');
    expect(valid, 'csv', "paths by table name, such as { users: 'seeds/users.csv' }");
    checkOptions(options);
    return {
      seed(context) {
        const entries = Object.entries(tables).map(([table, path]) => [table, from(context, path)]);
        return context.pg.loadCsv(Object.fromEntries(entries), options);
      },
    };
  },

  /** Several seeds as one, run in order. */
  compose(seeds: readonly Seed[]): Seed {
    expect(Array.isArray(seeds), 'compose', 'an array of seeds');
    validateOptions({ seed: seeds });
    return {
      async seed(context) {
        for (const part of seeds) await part.seed(context);
      },
    };
  },

  /** The deploy scripts of the sqitch.plan, launchql.plan or pgpm.plan in `dir`. */
  sqitch(dir = '.'): Seed {
    expect(typeof dir === 'string', 'sqitch', 'a folder');
    return {
      async seed(context) {
        const { scripts, extensions } = readPlan(from(context, dir));
        await context.pg.provide(extensions);
        await context.pg.loadSql(scripts);
      },
    };
  },
};
