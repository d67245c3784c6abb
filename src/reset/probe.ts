// Finds what a test touched, and rewinds the sequences, in one round trip.
import type { Session } from '../postgres/session';
import {
  SEQUENCES_AT_ONCE,
  TABLES_AT_ONCE,
  countVersions,
  chunks,
  type Baseline,
  type VersionCount,
} from './baseline';
import { obstaclesTo, type TableRulesCache } from './table-rules';
import { rewind } from './sequences';
import type { Sequence, Table } from './structure';
import type { StructureWatch } from './structure-watch';

export interface Findings {
  /** False if the structure has changed. The rest then means nothing. */
  readonly current: boolean;
  /** Tables that were empty in the baseline, and may not be now. */
  readonly filled: readonly Table[];
  /** Tables with rows in the baseline. */
  readonly censuses: ReadonlyMap<Table, VersionCount>;
  /** The size in pages of each table that has any. */
  readonly pages: ReadonlyMap<number, number>;
  readonly rewoundCaches: readonly Sequence[];
}

export interface ProbeTarget {
  readonly baseline: Baseline;
  readonly tables: readonly Table[];
  /** Empty to leave the sequences where they are. */
  readonly sequences: readonly Sequence[];
}

/** Probes before it pays to plan a scan of every table. */
const WARM = 30;
/** Beyond this many tables, that scan is the slower way. */
const SWEPT_AT_MOST = 500;

/**
 * A table whose file is empty has no rows, and asking for a file's size needs no planning. So at
 * first only tables that were ever written are scanned. A prepared scan of an empty table is quicker
 * still, so a connection that has been used for a while scans them all, up to `SWEPT_AT_MOST`.
 */
export class Probe {
  readonly #session: Session;
  readonly #details: TableRulesCache;
  readonly #watch: StructureWatch;
  readonly #target: ProbeTarget;
  readonly #rewinds: string[];
  readonly #byOid: Map<number, Table>;
  /** In the order of first use, so that a new table changes only the last statement. */
  readonly #scanned = new Set<Table>();
  #scans: { open: string[]; hidden: string[] } | undefined;
  #sizes: { warm: boolean; texts: string[]; swept: Set<Table> } | undefined;

  constructor(
    session: Session,
    details: TableRulesCache,
    watch: StructureWatch,
    target: ProbeTarget,
  ) {
    this.#session = session;
    this.#details = details;
    this.#watch = watch;
    this.#target = target;
    const { baseline, tables, sequences } = target;
    this.#byOid = new Map(tables.map((table) => [table.oid, table]));
    for (const table of tables) {
      if (table.populated && (table.view || baseline.copies[table.name])) this.#scanned.add(table);
    }
    this.#rewinds = chunks(sequences, SEQUENCES_AT_ONCE).map((chunk) =>
      rewind(session.version, chunk, baseline.sequences),
    );
  }

  /** Statements that give the size of each table with a file, or of each `swept` one with a row. */
  #planSizes(warm: boolean): { warm: boolean; texts: string[]; swept: Set<Table> } {
    const { baseline, tables } = this.#target;
    const swept = new Set(
      tables.filter(
        ({ name, view, readable }) => warm && readable && !view && !baseline.copies[name],
      ),
    );
    for (const table of swept) this.#scanned.delete(table);
    this.#scans = undefined;
    const rest = tables.filter((table) => !swept.has(table)).map(({ oid }) => oid);
    const sources = chunks([...swept], TABLES_AT_ONCE * 2).map((chunk) => {
      const rows = chunk.map(({ oid, name }) => `SELECT ${oid}::oid AS oid FROM ONLY ${name}`);
      return `SELECT DISTINCT oid FROM (${rows.join(' UNION ALL ')}) r`;
    });
    if (rest.length > 0) sources.push(`SELECT unnest('{${rest.join()}}'::oid[]) AS oid`);
    const texts = sources.map(
      (source) => `SELECT json_object_agg(oid, size / 8192) AS pages FROM (
        SELECT oid, pg_relation_size(oid) AS size FROM (${source}) t OFFSET 0) s WHERE size > 0`,
    );
    return { warm, texts, swept };
  }

  /** Call when a copy has a new mark. */
  remarked(): void {
    this.#scans = undefined;
  }

  #scan(tables: readonly Table[]): string {
    const { copies } = this.#target.baseline;
    const scans = tables.map((table) => {
      const copy = copies[table.name];
      return copy
        ? `SELECT ${table.oid}::oid AS scanned, * FROM (${countVersions(table, copy.mark)}) c`
        : `(SELECT ${table.oid}::oid AS scanned, 1::float8 AS rows, 0::float8 AS old, 0::float8 AS sum
            FROM ONLY ${table.name} LIMIT 1)`;
    });
    return scans.join(' UNION ALL ');
  }

  async #planScans(): Promise<{ open: string[]; hidden: string[] }> {
    await this.#details.load(this.#scanned);
    const lifts = (table: Table): string[] =>
      obstaclesTo(this.#details.of(table).obstacles, ['select']).map(({ off }) => off);
    const group = (hidden: boolean): Table[][] =>
      chunks(
        [...this.#scanned].filter((table) => lifts(table).length > 0 === hidden),
        TABLES_AT_ONCE,
      );
    return {
      open: group(false).map((tables) => this.#scan(tables)),
      hidden: group(true).map((tables) =>
        ['BEGIN', ...tables.flatMap(lifts), this.#scan(tables), 'ROLLBACK'].join(';'),
      ),
    };
  }

  /** With `guard`, fails at once if a transaction is open. */
  async run(guard: boolean): Promise<Findings> {
    const watch = this.#watch;
    const warm = ++watch.uses > WARM && this.#byOid.size <= SWEPT_AT_MOST;
    if (this.#sizes?.warm !== warm) this.#sizes = this.#planSizes(warm);
    const { texts, swept } = this.#sizes;
    const { open, hidden } = (this.#scans ??= await this.#planScans());
    const { prepare, calls } = watch.statements([...texts, ...this.#rewinds, ...open]);
    // A commit after a large statement frees its locks.
    const between = this.#byOid.size > TABLES_AT_ONCE * 2 ? '; COMMIT AND CHAIN;' : ';';
    const body = [...prepare, watch.check(guard), calls.join(between)];
    // Several statements in one message are a transaction already.
    const sql =
      between === ';' && hidden.length === 0 ? body : ['BEGIN', ...body, 'COMMIT', ...hidden];
    const results = await this.#session.run(sql.join(';'));
    const current = watch.isCurrent(results);
    if (current && hidden.length > 0) await watch.rearm();

    const filled: Table[] = [];
    const censuses = new Map<Table, VersionCount>();
    const pages = new Map<number, number>();
    const rewound = new Set<number>();
    for (const row of results.flat()) {
      const table = this.#byOid.get(row.scanned);
      if (table && this.#target.baseline.copies[table.name])
        censuses.set(table, row as VersionCount);
      else if (table) filled.push(table);
      else if (row.rewound) rewound.add(row.rewound);
      else for (const oid in row.pages) pages.set(Number(oid), row.pages[oid]);
    }
    for (const oid of pages.keys()) {
      const table = this.#byOid.get(oid) as Table;
      if (this.#scanned.has(table) || !table.populated) continue;
      filled.push(table);
      if (swept.has(table)) continue;
      this.#scanned.add(table);
      this.#scans = undefined;
    }
    const rewoundCaches = rewound.size
      ? this.#target.sequences.filter(({ oid }) => rewound.has(oid))
      : [];
    return { current, filled, censuses, pages, rewoundCaches };
  }
}
