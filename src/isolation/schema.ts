// A schema for each context, in the admin's database.
import { DbContextError } from '../errors';
import { baselineSchema, type Inputs } from '../ownership/marker';
import { ContextRole } from './context-role';
import { migrateInto, openResetter, type BuildRequest, type MigratedContext } from './isolation';

/** Where PUBLIC may create objects, SQL that we could not rewrite can land outside the schema. */
async function refuseStrays({ admin, marker, name }: ContextRole): Promise<void> {
  const [stray] = await admin.use((session) =>
    session.rows<{ type: string; identity: string }>(
      `SELECT o.type, o.identity FROM pg_namespace n, LATERAL (
         SELECT classid, objid FROM pg_depend
         WHERE refclassid = 'pg_namespace'::regclass AND refobjid = n.oid
           AND has_schema_privilege($1::oid, n.oid, 'CREATE')
         INTERSECT SELECT classid, objid FROM pg_shdepend WHERE refobjid = $1 AND deptype = 'o'
           AND refclassid = 'pg_authid'::regclass AND classid <> 'pg_default_acl'::regclass) d,
         pg_identify_object(d.classid, d.objid, 0) o
       WHERE nspname <> ALL ($2) AND nspname !~ '^pg_' AND has_schema_privilege($1::oid, n.oid, 'CREATE')
       LIMIT 1`,
      [marker.oid, [name, baselineSchema(name)]],
    ),
  );
  if (!stray) return;
  throw new DbContextError(
    'NEEDS_DATABASE',
    `The migrations created the ${stray.type} ${stray.identity}, outside the suite's schema, where ` +
      "suites would collide. Use migrate.sql(), which moves it inside, or set isolation: 'database'.",
  );
}

/** Creates a role and a schema, and migrates. With `tracked`, gives the files that were read too. */
export async function buildSchema(
  request: BuildRequest,
  tracked: boolean,
): Promise<MigratedContext & { readonly inputs: Inputs }> {
  const role = await ContextRole.create(request, request.name);
  request.releases.add(() => role.drop());
  const resetter = openResetter(role, request);
  const inputs = await migrateInto(role, request, tracked);
  await refuseStrays(role);
  return { role, resetter, hasBaseline: false, inputs };
}
