// Whose migrations a folder holds. This reads only files, so `init` can ask too.
import { Folder, JAVASCRIPT, SAMPLE_SIZE, isFolder } from '../sql/folder';
import { findPlan } from '../sql/plan';
import { toolOfFolder } from '../sql/tools/table';
import { realFs as fs } from '../util/runtime';

export interface Recognised {
  readonly tool: string;
  /** Whether the folder's path is enough as the `migrations` option. */
  readonly runs: boolean;
  /** Otherwise, the tool's usual command line, if it has one. */
  readonly command?: readonly string[];
}

export const NODE_PG_MIGRATE = 'node-pg-migrate';
export const SQITCH = 'Sqitch';

/** Tools whose migrations are code, and a sign of each in that code. The first that shows counts. */
export const CODE_TOOLS: readonly (Recognised & { readonly sign: RegExp })[] = [
  { tool: NODE_PG_MIGRATE, runs: true, sign: /\bpgm\b|node-pg-migrate/ },
  {
    tool: 'MikroORM',
    runs: false,
    sign: /@mikro-orm\/migrations/,
    command: ['mikro-orm', 'migration:up'],
  },
  {
    tool: 'TypeORM',
    runs: false,
    sign: /\bMigrationInterface\b|\bqueryRunner\s*\./,
    command: ['typeorm', 'migration:run', '-d', 'data-source.js'],
  },
  {
    tool: 'Sequelize',
    runs: false,
    sign: /\bqueryInterface\s*\./,
    command: ['sequelize-cli', 'db:migrate'],
  },
  {
    tool: 'Knex',
    runs: false,
    sign: /\bknex\s*(?:\.\s*(?:schema|raw)\b|:\s*Knex\b)/,
    command: ['knex', 'migrate:latest'],
  },
  {
    tool: 'Kysely',
    runs: false,
    sign: /['"]kysely['"]|\bdb\s*\.\s*schema\b[^]*\.\s*execute\(\)/,
    command: ['kysely', 'migrate:latest'],
  },
];
/**
 * Tools whose files run as plain SQL, and a sign of each in a file's name or text. node-pg-migrate
 * would run their down scripts too.
 */
const PLAIN_TOOLS = {
  'sql-migrate': /^--\s*\+migrate\s+up\b/im,
  tern: /^---- create above \/ drop below ----/m,
  Postgrator: /^\d+\.(?:un)?do\./m,
};

/** Undefined if the folder is missing, or if nothing in it shows whose it is. */
export function recognise(dir: string): Recognised | undefined {
  if (!isFolder(dir)) return undefined;
  const folder = new Folder(dir);
  const code = folder.filesLike(JAVASCRIPT).slice(0, SAMPLE_SIZE);
  const text = code.map((name) => fs.readFileSync(folder.at(name), 'utf8')).join('\n');
  const found = CODE_TOOLS.find(({ sign }) => sign.test(text));
  if (found?.runs) return { tool: found.tool, runs: true };

  const tool = toolOfFolder(folder)?.name;
  if (tool === 'postgres-shift') return { tool, runs: folder.foldersWith('index.js').length === 0 };
  if (tool) return { tool, runs: true };
  if (found) return { tool: found.tool, runs: false, command: found.command };
  const sample = folder.sample();
  const plain = Object.entries(PLAIN_TOOLS).find(([, sign]) => sign.test(sample));
  if (plain) return { tool: plain[0], runs: true };
  return findPlan(dir) ? { tool: SQITCH, runs: true } : undefined;
}
