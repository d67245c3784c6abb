// A script that drops, creates and connects to its own database is loaded into the context instead.
import { headOf } from './statements';

const DATABASE_STATEMENT = /^(?:create|drop)\s+database\b/i;
/** What scripts do before they connect. It means the same in whichever database it runs. */
const PREAMBLE =
  /^(?:set|reset|select|do|grant|revoke|(?:create|alter|drop|comment on) (?:database|role|user|group))\b/;
const ONE_DATABASE = 'A context stands for one database, so give each database its own script.';

/** Follows the scripts of one build. Its methods give the reason for a refusal. */
export class ScriptDatabase {
  /** The name under which the scripts know the database that they are in. */
  #name: string | undefined;
  #isFilled = false;

  /** Whether the statement creates or drops a database, which is not a context's to do. */
  isLeftOut(sql: string): boolean {
    if (DATABASE_STATEMENT.test(sql)) return true;
    this.#isFilled ||= !PREAMBLE.test(headOf(sql, 3));
    return false;
  }

  /** Leaving out a DROP DATABASE is right only while there is nothing that it would remove. */
  refusalOf(sql: string): string | undefined {
    if (!this.#isFilled || !/^drop/i.test(sql)) return undefined;
    return `DROP DATABASE is not supported after other statements. ${ONE_DATABASE}`;
  }

  connect(name: string | undefined = this.#name): string | undefined {
    if (this.#isFilled && name !== this.#name) {
      return `\\connect is not supported after statements for another database. ${ONE_DATABASE}`;
    }
    this.#name = name;
    return undefined;
  }
}
