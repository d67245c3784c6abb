// PostgreSQL's scanner takes a whole text or fails, and a script also holds text that is not SQL:
// COPY data and psql's commands. So it is shown a window at a time, and the reader decides where
// to go on.
import type { Parser } from './parser';

/** A token's place, as indexes into the script. */
export interface Token {
  readonly start: number;
  readonly end: number;
  /** The scanner rejects something between `start` and `end`. */
  readonly invalid?: true;
}

const SMALLEST_WINDOW = 256;
const LARGEST_WINDOW = 32_768;
/** A window ends where it cannot cut a number or an escape such as `\xC3\xA9` in two. */
const WINDOW_END = /[;\n]|\\(?![0-7]|[xuU][\da-fA-F])/g;
const DOLLAR_TAG = /\$[\w\u0080-\uffff]*(?=\$)/g;
/** libpg-query writes these into its JSON unescaped. None of them starts or ends a token. */
// eslint-disable-next-line no-control-regex
const CONTROL = /[\x00-\x08\x0b\x0c\x0e-\x1f]/g;

/** The tokens of `text` from `start` on, comments included. The cost follows what is consumed. */
export function* tokensFrom(parser: Parser, text: string, start: number): Generator<Token, void> {
  let size = SMALLEST_WINDOW;
  for (let at = start; ; size = Math.min(size * 2, LARGEST_WINDOW)) {
    const tokens = nextTokens(parser, text, at, size);
    const last = tokens.at(-1);
    if (!last) return;
    yield* tokens;
    at = last.end;
  }
}

/** Widens a window that holds no whole token, and narrows one that the scanner rejects. */
function nextTokens(parser: Parser, text: string, start: number, firstSize: number): Token[] {
  let tooSmall = -1;
  let tooLarge = Infinity;
  for (let size = firstSize; tooLarge - tooSmall > 1;) {
    const end = windowEnd(text, start + size);
    const tokens = scanWindow(parser, text, start, end);
    if (tokens && (tokens.length > 0 || end === text.length)) return tokens;
    if (tokens) tooSmall = size;
    else tooLarge = size;
    size = tooLarge === Infinity ? size * 2 : Math.floor((tooSmall + tooLarge) / 2);
  }
  return [{ start, end: windowEnd(text, start + tooLarge), invalid: true }];
}

function windowEnd(text: string, from: number): number {
  WINDOW_END.lastIndex = from;
  return WINDOW_END.test(text) ? WINDOW_END.lastIndex : text.length;
}

/** The tokens that are sure to be whole, or nothing if the scanner rejects the window. */
function scanWindow(parser: Parser, text: string, start: number, end: number): Token[] | undefined {
  const window = text.slice(start, end).replace(CONTROL, ' ');
  const isLast = end === text.length;
  let scanned: Token[];
  try {
    scanned = parser.scanSync(`${window}\n${isLast ? '' : closers(window)}`).tokens;
  } catch {
    return undefined;
  }

  const bytes = Buffer.from(window);
  let offset = 0;
  let index = start;
  const indexOf = (next: number): number => {
    index +=
      bytes.length === window.length ? next - offset : bytes.toString('utf8', offset, next).length;
    offset = next;
    return index;
  };
  const tokens = scanned
    .filter((token) => token.end <= bytes.length)
    .map((token) => ({ start: indexOf(token.start), end: indexOf(token.end) }));

  // A comment may go on past the window's end, and a string may be continued on the next line.
  const last = tokens.at(-1);
  if (last && !isLast && /^(?:--|[eE]')/.test(text.slice(last.start, last.start + 2))) tokens.pop();
  return tokens;
}

/** Lines that close whichever quote or comment is open, and that are comments once it is closed. */
function closers(window: string): string {
  const tags = [...new Set(window.match(DOLLAR_TAG))].map((tag) => `${tag}$`);
  const comments = window.match(/\/\*/g)?.map(() => '*/') ?? [];
  return ["'", '"', ...tags, ...comments].map((closer) => `-- ${closer}\n`).join('');
}
