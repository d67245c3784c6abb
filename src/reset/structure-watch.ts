// Notices a change of structure without reading the catalog, and keeps the prepared statements.
import type { Session } from '../postgres/session';
import { membersOf, type Structure } from './structure';
import { refuseOpenTransactions } from './transactions';

/** Room for the statements of the probe that parks a schema, beside those of its resets. */
const SPARE_STATEMENTS = 50;

/** DEALLOCATE ALL would also drop the statements that the driver has prepared. */
const FORGET = `DO $$ DECLARE found text; BEGIN
  FOR found IN SELECT name FROM pg_prepared_statements WHERE from_sql LOOP
    EXECUTE format('DEALLOCATE %I', found);
  END LOOP; END $$`;

/**
 * The server parses a prepared statement anew after any change to a relation that it names, and
 * `'now'` becomes a constant at parsing. So the statement's result changes just when the relations
 * may have. New relations show in a count.
 */
export class StructureWatch {
  readonly #session: Session;
  readonly #prepared = new Map<string, string>();
  #count = 0;
  /** How many probes it has served. */
  uses = 0;
  #seen = '';
  #stamp = '';

  private constructor(session: Session) {
    this.#session = session;
  }

  static async start(session: Session, { relations, schemas }: Structure): Promise<StructureWatch> {
    const watch = new StructureWatch(session);
    const results = await session.run(`${FORGET};
      PREPARE look(bool) AS SELECT 'now'::timestamptz::text AS stamp,
        (SELECT concat(count(*), ' ', sum(objid::int8)) FROM ${membersOf(`'{${schemas.join()}}'`)}) AS members,
        CASE WHEN $1 THEN (${refuseOpenTransactions(relations)}) END
        WHERE true OR ARRAY[${relations.map((oid) => `'${oid}'::regclass`).join()}]::regclass[] IS NULL;
      EXECUTE look(false)`);
    watch.#stamp = field(results, 'stamp');
    watch.#seen = field(results, 'members');
    return watch;
  }

  /** SQL whose results {@link isCurrent} reads. */
  check(guard: boolean): string {
    return `EXECUTE look(${guard})`;
  }

  isCurrent(results: Record<string, unknown>[][]): boolean {
    return field(results, 'stamp') === this.#stamp && field(results, 'members') === this.#seen;
  }

  /** Call after a change of our own. */
  async rearm(): Promise<void> {
    this.#stamp = field(await this.#session.run(this.check(false)), 'stamp');
  }

  /** SQL that prepares those of `texts` that are new, and SQL that runs each. */
  statements(texts: readonly string[]): { prepare: string[]; calls: string[] } {
    const prepared = this.#prepared;
    const prepare: string[] = [];
    const calls = texts.map((text) => {
      const name = prepared.get(text) ?? `s${this.#count++}`;
      // The most recently used go to the end.
      if (!prepared.delete(text)) prepare.push(`PREPARE ${name} AS ${text}`);
      prepared.set(text, name);
      return `EXECUTE ${name}`;
    });
    for (const [text, name] of prepared) {
      if (prepared.size <= texts.length + SPARE_STATEMENTS) break;
      prepared.delete(text);
      prepare.push(`DEALLOCATE ${name}`);
    }
    return { prepare, calls };
  }
}

function field(results: Record<string, unknown>[][], name: string): string {
  return results.find((rows) => rows[0] && name in rows[0])?.[0]?.[name] as string;
}
