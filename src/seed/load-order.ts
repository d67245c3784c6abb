import type { ClientBase } from 'pg';
import { readRows } from './catalog';
import type { Source } from './source';

/** Sources that load together. */
export interface Step {
  readonly sources: readonly Source[];
  /** A row may refer to a later one, so all must go in one statement, whose end checks the keys. */
  readonly circular: boolean;
}

interface ForeignKey {
  readonly child: string;
  readonly parent: string;
  readonly deferred: boolean;
  /** The key's columns that stay NULL unless a seed fills them. A key with a NULL is not checked. */
  readonly optional: readonly string[];
}

const LIST_KEYS = `
  SELECT DISTINCT * FROM (
    SELECT coalesce(pg_partition_root(conrelid)::oid, conrelid)::text AS child,
           coalesce(pg_partition_root(confrelid)::oid, confrelid)::text AS parent,
           condeferred AS deferred,
           ARRAY(SELECT attname::text FROM pg_attribute
                 WHERE attrelid = conrelid AND attnum = ANY (conkey)
                   AND NOT (attnotnull OR atthasdef)) AS optional
    FROM pg_constraint
    WHERE contype = 'f'
      AND conrelid IN (SELECT unnest($1::oid[])
                       UNION SELECT relid FROM unnest($1::oid[]) root, pg_partition_tree(root))
  ) keys`;

/** The groups of mutually dependent nodes, each after those it depends on (Tarjan's algorithm). */
function components<T>(nodes: readonly T[], parentsOf: (node: T) => T[]): T[][] {
  const groups: T[][] = [];
  const stack: T[] = [];
  const depths = new Map<T, number>();
  const visit = (node: T): number => {
    const known = depths.get(node);
    if (known !== undefined) return known;
    const depth = stack.push(node) - 1;
    depths.set(node, depth);
    const lowest = Math.min(depth, ...parentsOf(node).map(visit));
    if (lowest < depth) return lowest;
    const group = stack.splice(depth);
    for (const member of group) depths.set(member, Infinity);
    groups.push(group);
    return Infinity;
  };
  nodes.forEach(visit);
  return groups;
}

/** Puts referenced tables first. Tables that no key relates keep the order they came in. */
export async function loadOrder(client: ClientBase, sources: readonly Source[]): Promise<Step[]> {
  const roots = sources.map(({ table }) => table.root);
  const keys = await readRows<ForeignKey>(client, LIST_KEYS, [roots]);
  const parentsBy =
    (counts: (key: ForeignKey, source: Source) => boolean, among: readonly Source[]) =>
    (source: Source): Source[] => {
      const own = keys.filter((key) => key.child === source.table.root && counts(key, source));
      return among.filter(({ table }) => own.some((key) => key.parent === table.root));
    };

  // Every key counts for the order, since triggers and policies follow them too. Within a circle,
  // only the keys that this load must satisfy at once hold the tables together.
  return components(
    sources,
    parentsBy(() => true, sources),
  ).flatMap((circle) => {
    const parentsOf = parentsBy(isCheckedAtOnce, circle);
    return components(circle, parentsOf).map((group) => ({
      sources: group,
      circular: group.some((source) => parentsOf(source).some((parent) => group.includes(parent))),
    }));
  });
}

function isCheckedAtOnce(key: ForeignKey, { columns }: Source): boolean {
  return !key.deferred && key.optional.every((name) => columns.some((c) => c.name === name));
}
