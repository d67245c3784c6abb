// Notices a change of structure without reading the catalog, and keeps the prepared statements.
import type { Session } from '../server/session';
import { membersOf, type Structure } from './structure';
import { refuseOpenTransactions } from './transactions';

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
export class Watch {
  readonly #session: Session;
  readonly #prepared: string[] = [];
  #seen = '';
  #stamp = '';

  private constructor(session: Session) {
    this.#session = session;
  }

  static async start(session: Session, { relations, schemas }: Structure): Promise<Watch> {
    const watch = new Watch(session);
    const results = await session.run(`${FORGET};
      PREPARE guard AS ${refuseOpenTransactions(relations)};
      PREPARE stamp AS SELECT 'now'::timestamptz::text AS stamp
        WHERE true OR ARRAY[${relations.map((oid) => `'${oid}'::regclass`).join()}]::regclass[] IS NULL;
      PREPARE members AS SELECT concat(count(*), ' ', sum(objid::int8)) AS members
        FROM ${membersOf(`'{${schemas.join()}}'`)};
      EXECUTE stamp; EXECUTE members`);
    watch.#stamp = field(results, 'stamp');
    watch.#seen = field(results, 'members');
    return watch;
  }

  /** SQL whose results {@link isCurrent} reads. */
  check(guard: boolean): string {
    return `${guard ? 'EXECUTE guard;' : ''} EXECUTE stamp; EXECUTE members`;
  }

  isCurrent(results: Record<string, unknown>[][]): boolean {
    return field(results, 'stamp') === this.#stamp && field(results, 'members') === this.#seen;
  }

  /** Call after a change of our own. */
  async rearm(): Promise<void> {
    this.#stamp = field(await this.#session.run('EXECUTE stamp'), 'stamp');
  }

  /** SQL that prepares those of `texts` that differ from the last call's, and SQL that runs each. */
  statements(texts: readonly string[]): { prepare: string[]; calls: string[] } {
    const prepare = texts.flatMap((text, index) => {
      const last = this.#prepared[index];
      if (last === text) return [];
      this.#prepared[index] = text;
      return `${last ? `DEALLOCATE s${index};` : ''} PREPARE s${index} AS ${text}`;
    });
    return { prepare, calls: texts.map((_, index) => `EXECUTE s${index}`) };
  }
}

function field(results: Record<string, unknown>[][], name: string): string {
  return results.find((rows) => rows[0] && name in rows[0])?.[0]?.[name] as string;
}
