// Moves or drops an extension in a context's own database, where the context's role may not. Even
// the objects of an extension that it has installed belong to a superuser.
import { SQLSTATE, codeOf } from '../errors';
import type { Session } from '../postgres/session';
import { ident } from '../sql/quote';

const REFUSALS: unknown[] = [SQLSTATE.dependentObjects, SQLSTATE.insufficientPrivilege];

/** Runs `sql`. If the server refuses it, gives the reason. */
async function attempt(session: Session, sql: string): Promise<string | undefined> {
  try {
    await session.run(sql);
    return undefined;
  } catch (error) {
    if (!REFUSALS.includes(codeOf(error))) throw error;
    return (error as Error).message;
  }
}

/** If the extension has to stay, gives the reason. */
export function dropExtension(
  session: Session,
  name: string,
  cascade: boolean,
): Promise<string | undefined> {
  return attempt(session, `DROP EXTENSION IF EXISTS ${ident(name)} ${cascade ? 'CASCADE' : ''}`);
}

/** If the extension has to stay, gives the reason. One that nothing uses yet can be installed anew. */
export async function moveExtension(
  session: Session,
  name: string,
  schema: string,
  role: string,
): Promise<string | undefined> {
  const [extension, home] = [ident(name), ident(schema)];
  const refusal = await attempt(session, `ALTER EXTENSION ${extension} SET SCHEMA ${home}`);
  const anew = `SET LOCAL ROLE ${ident(role)}; DROP EXTENSION ${extension}; CREATE EXTENSION ${extension} SCHEMA ${home}`;
  return refusal && (await attempt(session, anew)) && refusal;
}
