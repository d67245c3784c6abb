// An event trigger can do anything to a new table. The way to find out what it does is to make one,
// in a transaction that is rolled back, so that no other session and no subscriber ever sees it.
import format from 'pg-format';
import { messageOf } from '../errors';
import type { Session } from '../postgres/session';
import { USE_DATABASE, haltsSubscriber, listed, type Hazard, type ServerFacts } from './hazards';

interface Effects {
  readonly publications: string[];
  /** The table's new owner, if that is not the role. */
  readonly owner: string | null;
  /** Other tables that were written to. */
  readonly written: string[];
}

const CREATE = `SAVEPOINT trial; SET LOCAL ROLE %1$I; CREATE TABLE %1$I.trial (id int PRIMARY KEY);
  SET LOCAL ROLE NONE;
  SELECT to_json(array(
      SELECT quote_ident(pubname) FROM pg_publication_tables WHERE schemaname = %1$L)) AS publications,
    (SELECT nullif(tableowner, %1$L) FROM pg_tables WHERE schemaname = %1$L LIMIT 1) AS owner,
    to_json(array(
      SELECT c.oid::regclass::text FROM pg_locks JOIN pg_class c ON c.oid = relation
      WHERE pid = pg_backend_pid() AND mode = 'RowExclusiveLock' AND relkind = 'r'
        AND relnamespace NOT IN ('pg_catalog'::regnamespace, %1$L::regnamespace))) AS written`;
const DROP = 'DROP TABLE IF EXISTS %1$I.trial; DROP OWNED BY %1$I CASCADE';
const UNDO = 'ROLLBACK TO trial';

/** Call in the transaction that has created the role and its schema, both called `name`. */
export async function tryTable(
  session: Session,
  name: string,
  facts: ServerFacts,
): Promise<Hazard[]> {
  const hazards: Hazard[] = [];
  const found = (level: Hazard['level'], effect: string): void => {
    const cause = listed('event trigger', facts.ddlTriggers);
    hazards.push({ level, message: `Because of ${cause}, ${effect} ${USE_DATABASE}` });
  };

  try {
    const results = await session.run(format(CREATE, name));
    const { publications, owner, written } = results.at(-1)?.[0] as Effects;
    if (publications.length > 0 && facts.publicationSlots.length > 0) {
      const joined = listed('publication', publications);
      found('fault', `every test table would join ${joined}. ${haltsSubscriber(facts)}`);
    }
    if (owner) found('fault', `every test table would belong to "${owner}", and never be dropped.`);
    if (written.length > 0) found('warning', `migrations write to ${listed('table', written)}.`);
  } catch (error) {
    if (session.lost) throw error;
    // The trigger may object to this table alone, and the migrations will show that.
    found('warning', `a test role could not create a table: ${messageOf(error)}.`);
    await session.run(UNDO);
  }
  await session.run(format(DROP, name)).catch((error: unknown) => {
    if (session.lost) throw error;
    found('fault', `a context could never be dropped: ${messageOf(error)}.`);
  });
  await session.run(UNDO);
  return hazards;
}
