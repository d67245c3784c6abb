// Cuts SQL into tokens, by the rules of PostgreSQL's scanner.
//
// libpg-query has that scanner, but it rejects a whole text for the COPY rows or psql commands in
// it, and it takes longer than the server needs to run the statements.
// The tests compare this one with it.

/** A token's place, as indexes into the text. */
export interface Token {
  readonly start: number;
  readonly end: number;
}

const LETTER = String.raw`A-Za-z_\u0080-\uffff`;
/** Two strings are one if only blanks and comments, with a line end among them, lie between. */
const CONTINUED = String.raw`(?:[ \t\f\v]|--[^\n\r]*(?=[\n\r]))*[\n\r](?:[ \t\n\r\f\v]|--[^\n\r]*[\n\r])*`;
const continued = (string: string): string => `${string}(?:${CONTINUED}${string})*`;
const DIGITS = String.raw`\d(?:_?\d)*`;

/** The first that matches counts. A quote that is never closed reaches to the end of the text. */
const FORMS = [
  String.raw`--[^\n\r]*`,
  String.raw`/\*`,
  `[eE]${continued(String.raw`'[^'\\]*(?:(?:''|\\[^]?)[^'\\]*)*(?:'|$)`)}`,
  `[bBxX]${continued(`'[^']*(?:'|$)`)}`,
  `(?:[uU]&)?${continued(`'[^']*(?:''[^']*)*(?:'|$)`)}`,
  `(?:[uU]&)?"[^"]*(?:""[^"]*)*(?:"|$)`,
  String.raw`[${LETTER}][${LETTER}\d$]*`,
  String.raw`0[xX](?:_?[\da-fA-F])+|0[oO](?:_?[0-7])+|0[bB](?:_?[01])+`,
  String.raw`(?:${DIGITS}(?:\.(?!\.)(?:${DIGITS})?)?|\.${DIGITS})(?:[eE][-+]?${DIGITS})?`,
  String.raw`\$(?:\d+|(?:[${LETTER}][${LETTER}\d]*)?\$)`,
  String.raw`::|:=|\.\.`,
  String.raw`(?:(?!--|/\*)[-+*/<>=~!@#%^&|?${'`'}])+`,
  '[^]',
];
const TOKEN = new RegExp(FORMS.join('|'), 'y');
const COMMENT_EDGE = /\/\*|\*\//g;
const BLANKS = ' \t\n\r\f\v';
/** `=-` is two operators, and `@-` is one. */
const PLAIN_OPERATOR = /^[-+*/<>=]+$/;

/** The token at or after `from`, comments included. */
export function nextToken(text: string, from: number): Token | undefined {
  let start = from;
  while (start < text.length && BLANKS.includes(text.charAt(start))) start++;
  TOKEN.lastIndex = start;
  if (!TOKEN.test(text)) return undefined;
  const end = TOKEN.lastIndex;
  if (end - start === 1) return { start, end };

  const [first, last] = [text.charAt(start), text.charAt(end - 1)];
  if (first === '/' && text.charAt(start + 1) === '*') return { start, end: commentEnd(text, end) };
  if (first === '$' && last === '$') {
    const closing = text.indexOf(text.slice(start, end), end);
    return { start, end: closing < 0 ? text.length : closing + end - start };
  }
  if ((last === '+' || last === '-') && !text.startsWith('--', start)) {
    const operator = text.slice(start, end);
    if (PLAIN_OPERATOR.test(operator)) {
      return { start, end: start + (operator.replace(/[-+]+$/, '').length || 1) };
    }
  }
  return { start, end };
}

/** Block comments nest. */
function commentEnd(text: string, from: number): number {
  COMMENT_EDGE.lastIndex = from;
  for (let depth = 1; depth > 0;) {
    const edge = COMMENT_EDGE.exec(text);
    if (!edge) return text.length;
    depth += edge[0] === '/*' ? 1 : -1;
  }
  return COMMENT_EDGE.lastIndex;
}

/** Every token of `text`, comments included. */
export function tokensOf(text: string): Token[] {
  const tokens: Token[] = [];
  for (let token = nextToken(text, 0); token; token = nextToken(text, token.end)) {
    tokens.push(token);
  }
  return tokens;
}
