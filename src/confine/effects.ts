// Carries out the changes that a context's statements have asked for.
//
// What later statements need, a role or an extension, is provided at once. Settings wait for their
// transaction to commit. Memberships wait for the end of the migrations, unless a statement could
// tell: other contexts use the same roles, and must not see a GRANT that a later REVOKE undoes.
import { DbContextError, SQLSTATE, codeOf } from '../errors';
import { valuesOf } from '../provision/settings';
import type { Provisions } from '../provision/provisions';
import { ident, idents } from '../sql/quote';
import {
  lastChanges,
  note,
  roleGraphOf,
  usersOfPublic,
  type Change,
  type PlacedChange,
} from './changes';
import { readJournal, type Send } from './journal';
import type { Site } from './rewriter';
import { Schemas } from './schemas';

interface Entry extends PlacedChange {
  readonly siteId?: number;
  readonly value?: string | null;
  /** Its transaction, for as long as that may still be rolled back. */
  xid?: string;
}

const ENDS_TRANSACTION = /\b(?:commit|rollback|abort)\b|(?:^|;)\s*end\b/i;
const TO_SAVEPOINT = /\brollback\s+(?:work\s+|transaction\s+)?to\b/i;
const READS_MEMBERSHIPS = /\bpg_(?:has_role|auth_members)\b/i;
const USES_MEMBERSHIPS =
  /\bset\s+(?:local\s+|session\s+)?(?:role|session\s+authorization)\b|'role'|\bhas_\w+_privilege\b/i;

const byProvisions = new WeakMap<Provisions, Effects>();

export class Effects {
  /** Undefined if the context has a whole database. */
  readonly schemas: Schemas | undefined;
  readonly #provisions: Provisions;
  #entries: Entry[] = [];
  /** What was provided for a statement, and goes again unless that statement holds in the end. */
  readonly #provisional = { role: new Set<string>(), extension: new Set<string>() };
  #lastSiteId = 0;
  #migrating = false;
  #membershipsWait = false;
  #membershipsWereRead = false;

  private constructor(provisions: Provisions) {
    this.#provisions = provisions;
    this.schemas = provisions.schema ? new Schemas(provisions.schema, provisions) : undefined;
  }

  /** A context has one, however many confiners serve it. */
  static of(provisions: Provisions): Effects {
    const effects = byProvisions.get(provisions) ?? new Effects(provisions);
    byProvisions.set(provisions, effects);
    return effects;
  }

  nextSiteId(): number {
    return ++this.#lastSiteId;
  }

  /** The roles or extensions that a statement must not see, though the server may have them. */
  absent(type: 'role' | 'extension'): string[] {
    const last = lastChanges(this.#entries, type);
    const names = new Set([...this.#provisional[type], ...last.keys()]);
    return [...names].filter((name) => last.get(name)?.change.kind.startsWith('drop') ?? true);
  }

  /** The file and line of the first DISABLE TRIGGER ALL. */
  get keysSuspendedAt(): string | undefined {
    return this.#entries.find(({ change }) => change.kind === 'suspend keys')?.place;
  }

  /** Whether {@link before} or {@link after} has work to do for SQL that asks for nothing itself. */
  watches(sql: string): boolean {
    if (READS_MEMBERSHIPS.test(sql)) return true;
    if (this.#membershipsWait && USES_MEMBERSHIPS.test(sql)) return true;
    return this.#entries.some(({ xid }) => xid) && ENDS_TRANSACTION.test(sql);
  }

  /** Runs the migrations, and then brings about their end state. Later SQL takes effect at once. */
  async migrate(work: () => Promise<void>): Promise<void> {
    this.#migrating = true;
    await work();
    await this.#followTransactions();
    // A guard that finds an earlier run's membership skips its GRANT, and still relies on it.
    await this.#settle(this.#membershipsWereRead ? undefined : [...this.#provisions.roles]);
    this.#migrating = false;
  }

  /** Takes a note that needs no journal, since its statement is sure to be reached. */
  note(text: string, place: () => string | undefined): void {
    if (!this.#provisions.notes.has(text)) this.#provisions.notes.say(text, place());
  }

  async before(sql: string): Promise<void> {
    const reads = READS_MEMBERSHIPS.test(sql);
    this.#membershipsWereRead ||= reads;
    if (!this.#membershipsWait || !(reads || USES_MEMBERSHIPS.test(sql))) return;
    await this.#followTransactions();
    await this.#provisions.shapeRoles({ ...roleGraphOf(this.#entries), roles: [] });
    this.#membershipsWait = false;
  }

  /** Takes in what `sql` has asked for at `sites`. Gives the SQL that a block has put together. */
  async after(send: Send, sql: string, sites: readonly Site[]): Promise<string[]> {
    const mayUndo = this.#entries.some(({ xid }) => xid) && ENDS_TRANSACTION.test(sql);
    if (sites.length === 0 && !mayUndo) return [];
    const journal = await readJournal(send);
    if (mayUndo) await this.#followTransactions();
    if (TO_SAVEPOINT.test(sql)) {
      const kept = new Set(journal.entries.map(({ id }) => id));
      this.#entries = this.#entries.filter(
        ({ xid, siteId = 0 }) => xid !== journal.xid || kept.has(siteId),
      );
    }
    const dynamic: string[] = [];
    for (const { id, xid, value } of journal.entries) {
      const site = sites.find((candidate) => candidate.id === id);
      for (const change of site?.changes ?? []) {
        const open = xid === journal.xid ? xid : undefined;
        if (change.kind === 'sql') dynamic.push(`${value}`);
        else await this.#take(send, { change, place: site?.place(), siteId: id, value, xid: open });
      }
    }
    if (!this.#migrating) await this.#settle();
    return dynamic;
  }

  /** Provides a role or an extension. A block that goes on to use one gets it before it runs. */
  async provide(send: Send, change: Change, currentSchema?: string | null): Promise<void> {
    const provisions = this.#provisions;
    if (change.kind === 'create extension') {
      await this.#provideExtension(send, change.name, change.schema ?? currentSchema ?? undefined);
      if (change.schema) this.schemas?.holdsExtension(change.schema);
    } else if (/^(?:create|rename|join) role$/.test(change.kind) && 'name' in change) {
      const name = `${change.name}`;
      const isNew = !provisions.roles.has(name) && name !== provisions.role;
      await provisions.join(name);
      if (isNew) this.#provisional.role.add(name);
      await this.#grantUsage(send);
    }
  }

  async #take(send: Send, entry: Entry): Promise<void> {
    const { change, value, place } = entry;
    const { extensions } = this.#provisions;
    if (change.kind === 'drop extension' && change.cascade && this.#has(change.name)) {
      const text = `what depends on the extension "${change.name}" is not dropped with it, since the context does not own it.`;
      this.#entries.push({ ...entry, change: note(text) });
    }
    if (!(change.kind === 'create extension' && change.installed))
      await this.provide(send, change, value);
    this.#entries.push(entry);

    if (change.kind === 'create extension' && change.version) {
      const { version = change.version } = extensions.get(change.name) ?? {};
      const text = `the extension "${change.name}" has version ${version}, not ${change.version}.`;
      if (version !== change.version) this.note(text, () => place);
    }
    if (change.kind === 'move extension') this.schemas?.holdsExtension(change.schema);
    if (change.kind === 'create schema') this.schemas?.skip(change.name, place);
    if (change.kind === 'drop schema') this.schemas?.drop(change.name);
    if (change.kind === 'usage') await this.#grantUsage(send);
    this.#membershipsWait ||= /membership|role/.test(change.kind);
    if (!entry.xid) await this.#commit(entry);
  }

  #has(extension: string): boolean {
    if (!this.schemas) return true;
    return (
      this.#provisions.extensions.has(extension) && !this.absent('extension').includes(extension)
    );
  }

  async #provideExtension(send: Send, name: string, schema: string | undefined): Promise<void> {
    const provisions = this.#provisions;
    const [isNew, path] = [!provisions.extensions.has(name), provisions.extensionSchemas];
    await provisions.extension(name, schema).catch(async (error: DbContextError) => {
      if (this.schemas || codeOf(error.cause) !== SQLSTATE.unknownSchema) throw error;
      // The admin cannot see a schema that the migration has created and not yet committed.
      await send({ text: 'COMMIT AND CHAIN' }).catch(() => Promise.reject(error));
      await provisions.extension(name, schema);
    });
    if (isNew) this.#provisional.extension.add(name);
    await catchUp(
      send,
      provisions.extensionSchemas.filter((added) => !path.includes(added)),
    );
  }

  /**
   * The context's schema stands for `public`, but must stay closed to others. So each role that
   * could use `public` gets USAGE by name. The admin would wait for the migration's transaction.
   */
  async #grantUsage(send: Send): Promise<void> {
    const { schema, roles } = this.#provisions;
    if (!schema || roles.size === 0) return catchUp(send, []);
    const users = usersOfPublic(this.#entries, [...roles]);
    const others = [...roles].filter((role) => !users.includes(role));
    const on = `USAGE ON SCHEMA ${ident(schema)}`;
    await send({
      text: `${users.length > 0 ? `GRANT ${on} TO ${idents(users)};` : ''}
        ${others.length > 0 ? `REVOKE ${on} FROM ${idents(others)} CASCADE` : ''}`,
    });
  }

  async #commit(entry: Entry): Promise<void> {
    const { change, value, place } = entry;
    entry.xid = undefined;
    if (change.kind === 'note') this.note(change.text, () => place);
    if (change.kind !== 'setting') return;
    const values = change.computed ? valuesOf(`${change.name}`, `${value}`) : change.values;
    await this.#provisions.setting(change.level, change.name, values);
  }

  /** Forgets what has been rolled back, and carries out what has been committed. */
  async #followTransactions(): Promise<void> {
    const open = this.#entries.filter(({ xid }) => xid);
    if (open.length === 0) return;
    const status = await this.#provisions.statusOf(open.map(({ xid }) => `${xid}`));
    this.#entries = this.#entries.filter(({ xid }) => status.get(`${xid}`) !== 'aborted');
    for (const entry of open) {
      if (status.get(`${entry.xid}`) !== 'committed') continue;
      await this.#commit(entry).catch((cause: DbContextError) => {
        const message = `${entry.place ? `${entry.place}: ` : ''}${cause.message}`;
        const code = cause instanceof DbContextError ? cause.code : 'MIGRATION_FAILED';
        throw new DbContextError(code, message, { cause: cause.cause ?? cause });
      });
    }
  }

  async #settle(groups?: readonly string[]): Promise<void> {
    const provisions = this.#provisions;
    await provisions.shapeRoles(roleGraphOf(this.#entries, groups));
    this.#membershipsWait = false;
    // To drop something, the admin would wait for the open transaction.
    if (this.#entries.some(({ xid }) => xid)) return;
    for (const type of ['role', 'extension'] as const) {
      const last = lastChanges(this.#entries, type);
      for (const name of this.absent(type)) {
        const stays = await (type === 'role'
          ? provisions.leave(name)
          : provisions.dropExtension(name));
        const place = last.get(name)?.place;
        if (stays && last.has(name))
          this.note(`the ${type} "${name}" is not dropped: ${stays}.`, () => place);
        this.#provisional[type].delete(name);
      }
    }
  }
}

/**
 * Reading a catalog makes an open transaction notice what the admin has just committed. Schemas of
 * extensions that are new to the context join its search path.
 */
export async function catchUp(send: Send, addedSchemas: readonly string[]): Promise<void> {
  await send({
    text: `SELECT pg_catalog.set_config('search_path', pg_catalog.concat_ws(', ',
        nullif(nullif(pg_catalog.current_setting('search_path'), ''), '""'), nullif($1, '')), false)
      WHERE (SELECT count(*) FROM pg_catalog.pg_extension) >= 0 AND $1 <> ''`,
    values: [idents(addedSchemas)],
  });
}
