// Walks a text's statements, and the code inside them, and gathers the edits that confine them.
import { DbContextError } from '../errors';
import { literal } from '../sql/quote';
import { filterCatalogs, type Visible } from './catalogs';
import { commandsIn, constantText, executedVariables, piecesOf, publicArguments } from './dynamic';
import { rewriteNames } from './names';
import { PRIVILEGED_START, substituteFor, type Surroundings } from './privileged';
import { Words, applyEdits, type Edit } from './text';

/** The SQLSTATE that stands in for an error of ours inside a DO block. */
export const REFUSED = 'PTS01';

/** `block` is PL/pgSQL that runs now, and `stored` is a function's body, which runs later. */
type Mode = 'sql' | 'block' | 'stored';

const LANGUAGES = ['sql', 'plpgsql'];

/** Rewrites one query. */
export class Rewriter {
  /** What was refused in DO blocks. Each counts only if its branch is reached. */
  readonly refusals: DbContextError[] = [];
  readonly #around: Surroundings;

  constructor(around: Surroundings) {
    this.#around = around;
  }

  async edits(words: Words): Promise<Edit[]> {
    const edits: Edit[] = [];
    for (const statement of words.statements()) {
      const substitute = await substituteFor(statement, this.#around)?.();
      if (typeof substitute === 'string') edits.push(statement.replace(substitute));
      else edits.push(...(await this.#statement(statement, 'sql', this.#visible([]))));
    }
    return edits;
  }

  #visible(newRoles: string[]): Visible {
    const { schema, roles, extensions } = this.#around.provisions;
    return { schema, roles: [...roles], extensions: [...extensions.keys()], newRoles };
  }

  async #statement(words: Words, mode: Mode, visible: Visible): Promise<Edit[]> {
    const { schemas } = this.#around;
    const defines = /^create (?:or replace )?(?:function|procedure|view|rule)\b/.test(
      words.keys(0, 4),
    );
    return [
      ...(schemas ? rewriteNames(words, schemas) : []),
      ...filterCatalogs(words, visible, defines || mode === 'stored'),
      ...withoutForRole(words),
      ...(await this.#bodies(words, mode)),
    ];
  }

  /** The code of a DO block or a function. */
  async #bodies(words: Words, mode: Mode): Promise<Edit[]> {
    const start = words.all.findIndex(
      ({ key }, index) =>
        (key === 'do' &&
          (words.at(index + 1).isString || words.at(index + 1).key === 'language')) ||
        (key === 'create' &&
          /^create (?:or replace )?(?:function|procedure)\b/.test(words.keys(index, 4))),
    );
    if (start < 0) return [];
    const isBlock = words.at(start).key === 'do';
    const named = words.until(start, ({ key }) => key === 'language') + 1;
    const language = (words.at(named).name ?? words.string(named) ?? 'plpgsql').toLowerCase();
    const at = isBlock
      ? words.all.findIndex(({ isString }, index) => isString && index > start && index !== named)
      : words.until(start, ({ key }) => key === 'as') + 1;
    const code = LANGUAGES.includes(language) ? words.string(at) : undefined;
    if (!code) return [];
    const edits = await this.#code(
      new Words(words.parser, code),
      isBlock && mode !== 'stored' ? 'block' : 'stored',
    );
    return edits.length > 0 ? [words.setString(at, applyEdits(code, edits))] : [];
  }

  async #code(body: Words, mode: Mode): Promise<Edit[]> {
    const created = body.text.matchAll(/\bcreate\s+(?:role|user|group)\s+(?:"([^"]+)"|(\w+))/gi);
    const visible = this.#visible(
      Array.from(created, ([, quoted, bare]) => quoted ?? `${bare}`.toLowerCase()),
    );
    const executed = executedVariables(body);
    const edits: Edit[] = [];
    for (const statement of body.statements()) {
      if (mode === 'block') edits.push(...(await this.#privilegedInBlock(statement)));
      edits.push(...(await this.#statement(statement, mode, visible)));
      for (const command of commandsIn(statement, executed)) {
        edits.push(...(await this.#command(command, mode, visible)));
      }
    }
    return edits;
  }

  /** The admin acts whether or not the branch is taken: a spare role or extension harms nothing. */
  async #privilegedInBlock(statement: Words): Promise<Edit[]> {
    const start = statement.all.findIndex(
      ({ key }, index) =>
        (key === 'execute' || PRIVILEGED_START.test(key)) &&
        (index === 0 || /^(?:begin|then|else|loop)$/.test(statement.at(index - 1).key)),
    );
    if (start < 0) return [];
    const words = statement.slice(start);
    const dynamic =
      words.at(0).key === 'execute' ? (constantText(words.slice(1)) ?? '') : undefined;
    const [plain, more] =
      dynamic === undefined ? [words] : new Words(words.parser, dynamic).statements();
    try {
      const substitute = plain && !more ? await substituteFor(plain, this.#around)?.() : undefined;
      return typeof substitute === 'string' ? [words.replace(substitute || 'NULL')] : [];
    } catch (error) {
      if (!(error instanceof DbContextError)) throw error;
      const index = this.refusals.push(error) - 1;
      const raise = `RAISE USING ERRCODE = '${REFUSED}', MESSAGE = ${literal(error.message)}, DETAIL = '${index}'`;
      return [words.replace(raise)];
    }
  }

  async #command(command: Words, mode: Mode, visible: Visible): Promise<Edit[]> {
    const { schemas } = this.#around;
    const edits = schemas
      ? publicArguments(command).map((at) => command.setString(at, schemas.own))
      : [];
    for (const index of piecesOf(command)) {
      const piece = command.string(index) ?? '';
      const inner: Edit[] = [];
      for (const statement of new Words(command.parser, piece).statements()) {
        inner.push(...(await this.#statement(statement, mode, visible)));
      }
      if (inner.length > 0) edits.push(command.setString(index, applyEdits(piece, inner)));
    }
    return edits;
  }
}

/** The role that would have created the objects is the suite's own here. */
function withoutForRole(words: Words): Edit[] {
  const start = words.all.findIndex((_, index) => words.at(index).key === 'privileges');
  if (words.keys(start - 2, 3) !== 'alter default privileges') return [];
  const at = words.all.findIndex(
    ({ key }, index) => key === 'for' && /^(?:role|user)$/.test(words.at(index + 1).key),
  );
  if (at < 0) return [];
  const end = words.until(at, ({ key }) => /^(?:in|grant|revoke)$/.test(key));
  return [words.slice(at, end).replace('')];
}
