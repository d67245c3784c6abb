// What migrations need and may not do themselves. The admin does it for them, within limits.
import { inDatabase } from '../config/login';
import { DbContextError, SQLSTATE, codeOf } from '../errors';
import { say } from '../util/log';
import type { Admin } from '../postgres/admin';
import { EXTENSION_SCHEMA, ensureExtension, readExtensions, type Extension } from './extensions';
import type { Marker, Reusable } from '../ownership/marker';
import { privilegeError } from '../postgres/privileges';
import { Session } from '../postgres/session';
import { ensureRole, findRole, grantRole } from './shared-roles';
import { ident, idents, literal } from '../sql/quote';

export type Provided = Pick<Reusable, 'extensions' | 'roles' | 'settings'>;

export interface RolePolicy {
  readonly roles: readonly string[];
  readonly allowSharedRoles: boolean;
}

export class Provisions {
  /** The suite's schema. Undefined if it has a whole database. */
  readonly schema: string | undefined;
  readonly role: string;
  readonly extensions = new Map<string, Extension>();
  /** The shared roles that the suite has joined. */
  readonly roles = new Set<string>();
  readonly #settings: Record<string, readonly string[]> = {};
  readonly #admin: Admin;
  readonly #policy: RolePolicy;

  constructor(admin: Admin, marker: Marker, policy: RolePolicy) {
    this.#admin = admin;
    this.#policy = policy;
    this.role = marker.name;
    this.schema = marker.isolation === 'schema' ? marker.name : undefined;
  }

  get provided(): Provided {
    return {
      extensions: [...this.extensions.keys()],
      roles: [...this.roles],
      settings: this.#settings,
    };
  }

  /** The schemas that hold the suite's extensions, in a shared database. */
  get extensionSchemas(): string[] {
    const schemas = this.schema ? Array.from(this.extensions.values(), ({ schema }) => schema) : [];
    return [...new Set(schemas)].filter((schema) => schema !== 'pg_catalog');
  }

  /** SQL: the suite's search path, in a shared database. */
  get searchPath(): string {
    return idents([this.role, ...this.extensionSchemas]);
  }

  async provide({ extensions, roles, settings }: Partial<Provided>): Promise<void> {
    for (const name of extensions ?? []) await this.extension(name);
    for (const name of roles ?? []) await this.join(name);
    const open = this.openTo(roles ?? []);
    if (open) await this.#admin.use((session) => session.run(open));
    for (const [name, values] of Object.entries(settings ?? {})) await this.setting(name, values);
  }

  /** SQL: lets the roles use the suite's schema, as any role may use `public`. */
  openTo(roles: readonly string[]): string {
    if (!this.schema || roles.length === 0) return '';
    return `GRANT USAGE ON SCHEMA ${ident(this.schema)} TO ${idents(roles)}`;
  }

  /** Learns what a parked schema has, or which extensions a clone has from its template. */
  async recall({ extensions, roles }: Provided): Promise<void> {
    if (!this.schema) {
      for (const name of extensions) this.extensions.set(name, { name, schema: '', members: [] });
      return;
    }
    for (const name of roles) this.roles.add(name);
    if (extensions.length === 0) return;
    const found = await this.#admin.use((session) => readExtensions(session, extensions));
    for (const extension of found) this.extensions.set(extension.name, extension);
  }

  /** `schema` counts only in a database of the suite's own. */
  async extension(name: string, schema = 'public'): Promise<void> {
    if (this.extensions.has(name)) return;
    const admin = this.#admin;
    const before = this.searchPath;
    let found: Extension[];
    if (this.schema) {
      found = await admin.use((session) =>
        ensureExtension(session, name, EXTENSION_SCHEMA, this.role),
      );
    } else {
      found = await Session.use(
        inDatabase(admin.login, this.role),
        admin.timeout,
        (session) => ensureExtension(session, name, schema, this.role),
        'SET search_path = pg_catalog, pg_temp',
      );
    }
    for (const extension of found) this.extensions.set(extension.name, extension);
    if (this.searchPath !== before) await this.#alterRole(`search_path = ${this.searchPath}`);
  }

  /** Whether the owner of a database may install the extension. */
  async isTrusted(name: string): Promise<boolean> {
    const sql = `SELECT FROM pg_available_extensions e JOIN pg_available_extension_versions v USING (name)
      WHERE name = $1 AND version = default_version AND (trusted OR NOT superuser)`;
    return (await this.#admin.use((session) => session.rows(sql, [name]))).length > 0;
  }

  /** Ensures a shared role, and makes the suite a member so that it can switch to it. */
  async join(name: string): Promise<void> {
    if (this.roles.has(name) || name === this.role) return;
    await this.#admin.use(async (session) => {
      await ensureRole(session, name);
      await this.#grant(session, name, this.role);
    });
    this.roles.add(name);
  }

  /** A migration's `GRANT name TO member`. */
  async grant(name: string, member: string): Promise<void> {
    if (member === this.role) return this.join(name);
    const found = await this.#admin.use((session) => findRole(session, member));
    if (!found?.ours)
      return say(`skipped GRANT ${ident(name)} TO ${ident(member)}: that role is not ours`);
    // Other suites get these rights too, through `member`, whatever their own options say.
    await this.#admin.use((session) =>
      grantRole(session, name, member, this.#policy.allowSharedRoles ? 'outside' : 'none'),
    );
    await this.join(name);
  }

  #grant(session: Session, name: string, member: string): Promise<void> {
    const { roles, allowSharedRoles } = this.#policy;
    const trust = !allowSharedRoles ? 'none' : roles.includes(name) ? 'powers' : 'outside';
    return grantRole(session, name, member, trust);
  }

  /** A migration's `ALTER DATABASE … SET`, which becomes a setting of the suite's role. */
  async setting(name: string, values: readonly string[]): Promise<void> {
    const sql = 'SELECT context FROM pg_settings WHERE lower(name) = lower($1)';
    const [known] = await this.#admin.use((session) =>
      session.rows<{ context: string }>(sql, [name]),
    );
    if (known ? known.context !== 'user' : !name.includes('.')) {
      const message = `"${name}" is not a setting that an ordinary role may change.`;
      throw new DbContextError('MISSING_PRIVILEGE', message);
    }
    const quoted = name.split('.').map(ident).join('.');
    await this.#alterRole(`${quoted} = ${values.map(literal).join()}`).catch((cause) => {
      if (codeOf(cause) !== SQLSTATE.insufficientPrivilege) throw cause;
      const { user } = this.#admin.login.config;
      const right = `the right to store the setting ${name}, which PostgreSQL 15 and later can grant`;
      const fix = `GRANT SET ON PARAMETER ${quoted} TO ${ident(user)}`;
      throw privilegeError(user, [{ right, fix }], cause);
    });
    this.#settings[name] = values;
  }

  async #alterRole(setting: string): Promise<void> {
    await this.#admin.use((session) =>
      session.run(`ALTER ROLE ${ident(this.role)} SET ${setting}`),
    );
  }
}
