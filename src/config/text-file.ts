import { TextDecoder } from 'node:util';
import { DbContextError, codeOf, wrap, type DbContextErrorCode } from '../errors';
import { realFs as fs } from '../util/runtime';

/** The UTF-16 flavour that a file's first bytes reveal, by a byte-order mark or by their zeros. */
export function utf16Flavour(head: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  const [first, second] = head;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return undefined;
}

/**
 * Reads a text file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark.
 * Line ends come back as LF. Any other encoding would be a guess, so it is an error with `code`.
 */
export function readTextFile(path: string, code: DbContextErrorCode): string {
  let bytes: Buffer;
  try {
    bytes = fs.readFileSync(path);
  } catch (cause) {
    throw wrap(codeOf(cause) === 'ENOENT' ? 'FILE_NOT_FOUND' : code, `Cannot read ${path}`, cause);
  }
  const encoding = utf16Flavour(bytes) ?? 'utf-8';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    // A lone CR is a line end only in a file that has no LF. Elsewhere it is data.
    return text.replace(text.includes('\n') ? /\r\n/g : /\r/g, '\n');
  } catch (cause) {
    const lines = new TextDecoder(encoding).decode(bytes).split('\n');
    const line = lines.findIndex((text) => text.includes('\uFFFD')) + 1;
    throw new DbContextError(code, `${path}:${line} is not valid ${encoding}. Save it as UTF-8.`, {
      cause,
    });
  }
}
