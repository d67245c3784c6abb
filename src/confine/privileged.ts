// Statements that reach beyond the suite. The admin carries some out, and the rest are left out.
import { say } from '../util/log';
import { ident, literal } from '../sql/quote';
import type { Provisions } from '../provision/provisions';
import type { Schemas } from './schemas';
import type { Tree, Words } from './text';

export const PRIVILEGED_START = /^(?:create|alter|drop|grant|revoke|comment|set|reset|reassign)$/;
/** Spares the parser the statements that are surely ordinary. */
const ORDINARY =
  /^(?:create (?:or replace |unique )?(?:table|index|view|function|trigger|type)|drop (?:table|index))\b/;
const POWERS = ['superuser', 'createrole', 'createdb', 'isreplication', 'bypassrls'];

export interface Surroundings {
  readonly provisions: Provisions;
  readonly schemas: Schemas | undefined;
  readonly file: string | undefined;
}

/** Carries the statement out, and gives the SQL to run instead: none, or a harmless remainder. */
export type Substitute = () => Promise<string | undefined | void>;

const skip: Substitute = () => Promise.resolve('');

function options(list: Tree[] = []): Map<string, Tree | undefined> {
  return new Map(list.map(({ DefElem: { defname, arg } }) => [defname, arg]));
}

/** CURRENT_USER and its like have no name. */
function roleNames(specs: Tree[] = [], self: string): string[] {
  return specs.map(({ RoleSpec }) => RoleSpec.rolename ?? self);
}

function createExtension(node: Tree, { provisions, schemas }: Surroundings): Substitute {
  const schema: string | undefined = options(node.options).get('schema')?.String.sval;
  return async () => {
    const known = provisions.extensions.has(node.extname);
    // In a database of its own, the suite needs no admin for these.
    if (!schemas && !known && (await provisions.isTrusted(node.extname))) return undefined;
    await provisions.extension(node.extname, schema);
    if (schema) schemas?.holdsExtension(schema);
    return '';
  };
}

function createRole(node: Tree, { provisions }: Surroundings): Substitute {
  const given = options(node.options);
  const listed = (option: string): string[] =>
    roleNames(given.get(option)?.List.items, provisions.role);
  return async () => {
    const powers = POWERS.filter((power) => given.get(power)?.Boolean.boolval);
    if (powers.length > 0)
      say(`the role "${node.role}" does not get ${powers.join(', ')} from a migration`);
    await provisions.join(node.role);
    for (const group of listed('addroleto')) await provisions.grant(group, node.role);
    for (const member of listed('rolemembers')) await provisions.grant(node.role, member);
    return '';
  };
}

function grantRole(node: Tree, { provisions }: Surroundings): Substitute {
  return async () => {
    for (const { AccessPriv } of node.is_grant ? node.granted_roles : []) {
      for (const member of roleNames(node.grantee_roles, provisions.role)) {
        await provisions.grant(AccessPriv.priv_name, member);
      }
    }
    return '';
  };
}

function setForDatabase({ setstmt }: Tree, { provisions, schemas }: Surroundings): Substitute {
  if (setstmt.kind !== 'VAR_SET_VALUE' || (schemas && setstmt.name === 'search_path')) return skip;
  const values = (setstmt.args as Tree[]).map(({ A_Const: value }) =>
    String(value.sval ? (value.sval.sval ?? '') : (value.fval?.fval ?? value.ival.ival ?? 0)),
  );
  return () => provisions.setting(setstmt.name, values).then(() => '');
}

/** SQL: empties a schema. The suite's role could drop its own, but not create it again. */
function emptySchema(schema: string): string {
  const body = `DECLARE drop text; BEGIN FOR drop IN
    SELECT format('DROP %s IF EXISTS %s CASCADE', replace(o.type, 'statistics object', 'statistics'), o.identity)
    FROM pg_catalog.pg_depend d, pg_catalog.pg_identify_object(d.classid, d.objid, 0) o
    WHERE d.refclassid = 'pg_namespace'::regclass AND d.refobjid = ${literal(ident(schema))}::regnamespace
      AND d.deptype = 'n' LOOP EXECUTE drop; END LOOP; END`;
  return `DO ${literal(body)}`;
}

function aboutSchemas(tree: Tree, { schemas, file }: Surroundings): Substitute | undefined {
  const created = tree.CreateSchemaStmt;
  const commented =
    tree.CommentStmt?.objtype === 'OBJECT_SCHEMA' ? tree.CommentStmt.object.String.sval : '';
  // That comment is our marker, and before PostgreSQL 15 the schema is a superuser's.
  if (commented === 'public') return skip;
  if (!schemas) return undefined;

  const isOwn = (name: string): boolean => name === 'public' || name === schemas.own;
  if (created) {
    const name = created.schemaname ?? created.authrole.rolename ?? schemas.own;
    if (created.schemaElts && isOwn(name)) return undefined;
    if (!isOwn(name)) schemas.skip(name, file);
    return skip;
  }
  const { GrantStmt: grant, DropStmt: drop } = tree;
  const named: string[] =
    grant?.objtype === 'OBJECT_SCHEMA' ||
    grant?.targtype === 'ACL_TARGET_ALL_IN_SCHEMA' ||
    drop?.removeType === 'OBJECT_SCHEMA'
      ? (grant ?? drop).objects.map((item: Tree) => item.String.sval)
      : [commented];
  if (drop && named.some(isOwn)) return () => Promise.resolve(emptySchema(schemas.own));
  return named.every((name) => schemas.isStandIn(name)) ? skip : undefined;
}

/** Whether the statement is about owners, logins or the database, which are not the suite's to set. */
function isLeftOut(tree: Tree): boolean {
  const [[type, node]] = Object.entries(tree) as [[string, Tree]];
  if (
    /^(?:AlterOwner|ReassignOwned|AlterRole|AlterRoleSet|DropRole|DropOwned|AlterExtension|AlterExtensionContents|AlterDatabase)Stmt$/.test(
      type,
    )
  ) {
    return true;
  }
  const object = node.objtype ?? node.removeType ?? node.objectType ?? node.renameType;
  if (/^OBJECT_(?:EXTENSION|ROLE|DATABASE)$/.test(object)) return true;
  if (type === 'AlterTableStmt') {
    return node.cmds.every(({ AlterTableCmd }: Tree) => AlterTableCmd.subtype === 'AT_ChangeOwner');
  }
  // pg_dump 17 sets transaction_timeout, which older servers lack.
  return (
    type === 'VariableSetStmt' && /^(?:session_authorization|transaction_timeout)$/.test(node.name)
  );
}

/** What to do instead of one statement, if it is not the suite's to run. */
export function substituteFor(words: Words, around: Surroundings): Substitute | undefined {
  if (!PRIVILEGED_START.test(words.at(0).key) || ORDINARY.test(words.keys(0, 4))) return undefined;
  const tree = words.parse();
  if (!tree) return undefined;
  if (tree.CreateExtensionStmt) return createExtension(tree.CreateExtensionStmt, around);
  if (tree.CreateRoleStmt) return createRole(tree.CreateRoleStmt, around);
  if (tree.GrantRoleStmt) return grantRole(tree.GrantRoleStmt, around);
  if (tree.AlterDatabaseSetStmt) return setForDatabase(tree.AlterDatabaseSetStmt, around);
  return isLeftOut(tree) ? skip : aboutSchemas(tree, around);
}
