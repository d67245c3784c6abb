// Cuts a script into what psql would do with it, one step at a time.
import type { Parser } from './parser';
import { tokensFrom } from './script-tokens';

/** `start` and `dataStart` are indexes into the script. */
export type Step = { readonly start: number } & (
  | { readonly kind: 'statement'; readonly sql: string }
  | {
      readonly kind: 'copy';
      readonly sql: string;
      readonly data: string;
      readonly dataStart: number;
    }
  | {
      readonly kind: 'command';
      readonly name: string;
      readonly args: string;
      readonly inStatement: boolean;
    }
  | { readonly kind: 'unscannable'; readonly sql: string }
  | { readonly kind: 'crowded-copy' }
);

type Section = 'up' | 'down';

/** A psql command's arguments end with the line, at the next command, or at `\\`. */
const COMMAND = /\\([^\s\\]*)((?:'(?:[^'\\\n]|\\.)*'|"[^"\n]*"|[^\\\n])*)(?:\\\\)?/y;
/** The section marks of dbmate, goose, sql-migrate, node-pg-migrate and tern. */
const UP = /^--[\s-]*(?:migrate:up\b|\+(?:goose|migrate)\s+up\b|up\s+migration)/i;
const DOWN =
  /^--[\s-]*(?:migrate:down\b|\+(?:goose|migrate)\s+down\b|down\s+migration[\s-]*$|create above \/ drop below)/i;
/** These could be prose. The first counts only at the top, and the second after an up mark. */
const BARE_UP = /^--\s*up\s*$/i;
const DOWN_AFTER_UP = /^--[\s-]*down(?:\s+migration|\s*$)/i;
/** Drizzle and goose end a statement here, with or without a semicolon. */
const BREAK = /^--(?:> statement-breakpoint|\s*\+(?:goose|migrate)\s+StatementEnd)/i;

/** A statement being read. It knows the two places where a semicolon does not end one. */
class Statement {
  readsStdin = false;
  #head: string[] = [];
  #previous = '';
  #depth = 0;
  #inBody = false;
  #end: number;
  #gaps: [start: number, end: number][] = [];

  constructor(readonly start: number) {
    this.#end = start;
  }

  /** Takes the next token, in lower case, and tells whether it ends the statement. */
  add(word: string, end: number): boolean {
    const previous = this.#previous;
    this.#previous = word;
    this.#end = end;
    if (this.#head.length < 2 && word !== 'or' && word !== 'replace') this.#head.push(word);
    const [verb, noun] = this.#head;

    if (word === '(') this.#depth++;
    else if (word === ')') this.#depth--;
    else if (word === ';') return !this.#inBody && !(noun === 'rule' && this.#depth > 0);
    else if (this.#depth > 0) return false;
    else if (verb === 'copy') this.readsStdin ||= previous === 'from' && /^std(in|out)$/.test(word);
    else if (verb === 'create' && (noun === 'function' || noun === 'procedure')) {
      if (previous === 'begin' && word === 'atomic') this.#inBody = true;
      // The END of a CASE never follows a semicolon.
      else if (word === 'end' && (previous === ';' || previous === 'atomic')) this.#inBody = false;
    }
    return false;
  }

  /** Leaves out a psql command that stands in the middle of the statement. */
  omit(start: number, end: number): void {
    this.#gaps.push([start, end]);
  }

  sqlIn(text: string): string {
    let sql = '';
    let at = this.start;
    for (const [start, end] of this.#gaps.filter(([start]) => start < this.#end)) {
      sql += text.slice(at, start) + ' '.repeat(end - start);
      at = end;
    }
    return sql + text.slice(at, this.#end);
  }
}

/** The steps of a script, without those of its down section. */
export function* stepsOf(parser: Parser, text: string): Generator<Step, void> {
  let isDown = false;
  for (const step of stepsAndSections(parser, text)) {
    if (typeof step === 'string') isDown = step === 'down';
    else if (!isDown) yield step;
  }
}

function* stepsAndSections(parser: Parser, text: string): Generator<Step | Section, void> {
  let section: Section | undefined;
  let hasBegun = false;
  let tokens = tokensFrom(parser, text, 0);
  let statement: Statement | undefined;

  /** Ends the statement being read, whose text reaches to `end`. */
  function* finish(end: number): Generator<Step, void> {
    if (!statement) return;
    const { start, readsStdin } = statement;
    const sql = statement.sqlIn(text);
    statement = undefined;
    if (!readsStdin) return yield { kind: 'statement', start, sql };

    const dataStart = lineAfter(text, end);
    const { data, next } = copyData(text, dataStart);
    tokens = tokensFrom(parser, text, next);
    const isAlone = /^\s*(?:$|--|\/\*.*\*\/\s*$)/.test(text.slice(end, dataStart));
    yield isAlone ? { kind: 'copy', start, sql, data, dataStart } : { kind: 'crowded-copy', start };
  }

  for (let token = tokens.next().value; token; token = tokens.next().value) {
    const { start, end } = token;
    const word = text.slice(start, end);
    if (token.invalid) {
      statement ??= new Statement(start);
      statement.add('', end);
      yield { kind: 'unscannable', start: statement.start, sql: statement.sqlIn(text) };
      statement = undefined;
    } else if (word.startsWith('--')) {
      const opensUp = UP.test(word) || (!hasBegun && BARE_UP.test(word));
      const opensDown =
        DOWN.test(word) || (section === 'up' && !statement && DOWN_AFTER_UP.test(word));
      if ((opensUp || opensDown) && startsLine(text, start)) {
        yield* finish(end);
        yield (section = opensUp ? 'up' : 'down');
      } else if (BREAK.test(word)) yield* finish(end);
    } else if (word === '\\') {
      COMMAND.lastIndex = start;
      const [whole = word, name = '', args = ''] = COMMAND.exec(text) ?? [];
      statement?.omit(start, start + whole.length);
      tokens = tokensFrom(parser, text, start + whole.length);
      yield { kind: 'command', start, name, args: args.trim(), inStatement: !!statement };
    } else if (!word.startsWith('/*') && (statement || word !== ';')) {
      hasBegun = true;
      statement ??= new Statement(start);
      if (statement.add(word.toLowerCase(), end)) yield* finish(end);
    }
  }
  yield* finish(text.length);
}

/** COPY's rows reach to a line that holds only `\.`, or to the end of the script. */
function copyData(text: string, start: number): { data: string; next: number } {
  const terminator = /\n\\\.[ \t]*(?:\n|$)/g;
  terminator.lastIndex = start - 1;
  const match = terminator.exec(text);
  if (!match) return { data: text.slice(start), next: text.length };
  return { data: text.slice(start, match.index + 1), next: terminator.lastIndex };
}

function lineAfter(text: string, index: number): number {
  return text.indexOf('\n', index) + 1 || text.length;
}

function startsLine(text: string, index: number): boolean {
  return text.slice(text.lastIndexOf('\n', index) + 1, index).trim() === '';
}
