// Shows a migration the catalogs as they would be in an empty database. Without this, a guard such
// as "if no type is called mood, create it" would see another suite's type, and skip its own.
import { IS_SHARED_ROLE } from '../provision/shared-roles';
import { EXTENSION_SCHEMA } from '../provision/extensions';
import { literal } from '../sql/quote';
import type { Edit, Words } from './text';

/** How a catalog's row leads to its schema: by a column with its oid or name, or by another catalog. */
type Link = readonly [kind: 'oid' | 'name' | 'pg_class' | 'pg_type', column: string];

const links = (kind: Link[0], columns: Record<string, string>): [string, Link][] =>
  Object.entries(columns).flatMap(([column, catalogs]) =>
    catalogs.split(' ').map((catalog): [string, Link] => [catalog, [kind, column]]),
  );

const CATALOGS = new Map([
  ...links('oid', {
    typnamespace: 'pg_type',
    relnamespace: 'pg_class',
    connamespace: 'pg_constraint',
    pronamespace: 'pg_proc',
    collnamespace: 'pg_collation',
    oprnamespace: 'pg_operator',
    opcnamespace: 'pg_opclass',
    cfgnamespace: 'pg_ts_config',
    dictnamespace: 'pg_ts_dict',
    stxnamespace: 'pg_statistic_ext',
  }),
  ...links('pg_class', {
    tgrelid: 'pg_trigger',
    polrelid: 'pg_policy',
    attrelid: 'pg_attribute',
    indrelid: 'pg_index',
    ev_class: 'pg_rewrite',
  }),
  ...links('pg_type', { enumtypid: 'pg_enum' }),
  ...links('name', {
    schemaname:
      'pg_tables pg_indexes pg_views pg_matviews pg_policies pg_sequences pg_rules ' +
      'pg_stat_user_tables pg_stat_user_indexes',
  }),
]);
const INFORMATION_SCHEMA = new Map(
  links('name', {
    table_schema: 'tables columns views table_privileges role_table_grants',
    constraint_schema:
      'table_constraints key_column_usage constraint_column_usage referential_constraints check_constraints',
    routine_schema: 'routines',
    sequence_schema: 'sequences',
    trigger_schema: 'triggers',
    domain_schema: 'domains',
    user_defined_type_schema: 'user_defined_types',
  }),
);

/** What can follow a table that has no alias. */
const NO_ALIAS =
  /^(?:where|join|left|right|inner|full|cross|natural|on|using|group|order|limit|offset|having|union|except|intersect|into|loop|then|for|fetch|window|with)$/;
/** A look-up that already says which schema or which relation it means. */
const NAMES_SCHEMA =
  /namespace|nspname|schema(?!\s*\.)|reg(?:class|type|proc)|is_visible|\btg_|\boid\b/i;

export interface Visible {
  /** The suite's schema. Undefined if it has a whole database, where only roles are shared. */
  readonly schema: string | undefined;
  readonly roles: Iterable<string>;
  readonly extensions: Iterable<string>;
  /** Roles that the statement is about to create. */
  readonly newRoles: Iterable<string>;
}

const array = (names: Iterable<string>): string =>
  `ARRAY[${Array.from(names, literal).join()}]::name[]`;

function inSchemas([kind, column]: Link, schemas: string): string {
  if (kind === 'name') return `${column}::name = ANY (${schemas}) OR ${column}::name ~ '^pg_'`;
  const oids = `(SELECT n.oid FROM pg_catalog.pg_namespace n
    WHERE n.nspname = ANY (${schemas}) OR n.oid = pg_catalog.pg_my_temp_schema())`;
  if (kind === 'oid') return `${column} IN ${oids}`;
  const namespace = kind === 'pg_class' ? 'relnamespace' : 'typnamespace';
  return `${column} IN (SELECT o.oid FROM pg_catalog.${kind} o WHERE o.${namespace} IN ${oids})`;
}

function filterFor(words: Words, index: number, visible: Visible): string | undefined {
  const catalog = words.at(index).name ?? '';
  const qualifier = words.at(index - 1).key === '.' ? words.at(index - 2).name : 'pg_catalog';
  if (qualifier === 'pg_catalog' && catalog === 'pg_roles') {
    return `r.rolname = ANY (${array(visible.roles)})
      OR NOT (r.rolname = ANY (${array(visible.newRoles)}) OR ${IS_SHARED_ROLE})`;
  }
  if (!visible.schema) return undefined;
  if (qualifier === 'pg_catalog' && catalog === 'pg_extension') {
    return `extname = ANY (${array(['plpgsql', ...visible.extensions])})`;
  }
  const known = { pg_catalog: CATALOGS, information_schema: INFORMATION_SCHEMA }[`${qualifier}`];
  const link = known instanceof Map ? known.get(catalog) : undefined;
  if (!link) return undefined;
  // A schema that the statement names is one that it means to look at.
  const named = words.all.flatMap((_, at) => words.string(at) ?? []);
  const others = named.filter((name) => name !== 'public' && /^\w{1,63}$/.test(name));
  const ours = [...visible.extensions].length > 0 ? [EXTENSION_SCHEMA] : [];
  return inSchemas(
    link,
    array([visible.schema, 'pg_catalog', 'information_schema', ...ours, ...others]),
  );
}

/**
 * Replaces each catalog in a FROM list by its visible rows. `stored` code runs later, for the
 * application too, so there only a look-up by name alone is changed.
 */
export function filterCatalogs(words: Words, visible: Visible, stored: boolean): Edit[] {
  if (stored && NAMES_SCHEMA.test(words.source)) return [];
  return words.all.flatMap(({ name }, index) => {
    const start = words.at(index - 1).key === '.' ? index - 2 : index;
    const next = words.at(index + 1);
    if (!name || !/^(?:from|join|,)$/.test(words.at(start - 1).key) || /^[.(]$/.test(next.key))
      return [];
    if (stored && /^pg_(?:roles|extension)$/.test(name)) return [];
    const filter = filterFor(words, index, visible);
    if (!filter) return [];
    const table = words.slice(start, index + 1);
    const alias = next.name !== undefined && !NO_ALIAS.test(next.key) ? '' : ` ${name}`;
    return table.replace(
      `(SELECT * FROM ${table.source} r WHERE ${filter.replace(/\n\s*/g, ' ')})${alias}`,
    );
  });
}
