// Works out a file's encoding, and reads it as text without ever holding all of it.
import { TextDecoder } from 'node:util';
import { isUtf8 } from 'node:buffer';
import { StringDecoder } from 'node:string_decoder';
import { utf16Flavour } from '../../config/text-file';
import { DbContextError, codeOf } from '../../errors';
import { seedError } from '../seed-error';
import { realFs } from '../../util/runtime';

export interface TextFile {
  /** Names the file in errors. */
  readonly label: string;
  /** The text in pieces, without a byte-order mark and without the first `skip` characters. */
  read(skip?: number): AsyncGenerator<string>;
}

const CHUNK_BYTES = 64 * 1024;

/** A well-formed UTF-8 character of several bytes, in bytes read as Latin-1. */
const UTF8_CHARACTER = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/;

/** What other code pages look like when read as Windows-1252, and Western text does not. */
const NOT_WESTERN = new RegExp(
  [
    /[\x80-\x9f]/, // bytes that it leaves unassigned
    /[À-ÿ]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ]{3}(?![A-Za-zÀ-ÿ])/, // Cyrillic, Greek, Hebrew, Arabic
    /(?=[^\0-\x7f]{0,3}[¡-¿ƒ‚†‡ˆ‰])[^\0-\x7f\xa0–—‘’“”«»…€°]{4}/, // two bytes a character
    /[A-Za-z][¡£¤¥¦¨¯±³¹¼¾¿‚„†‡ˆ‰ƒ][a-z]|[a-z][ŠŒŽŸ]/, // Central European, DOS, Mac
  ]
    .map(({ source }) => source)
    .join('|'),
);

/** Each piece is valid only until the next is asked for. */
async function* bytesOf(path: string): AsyncGenerator<Buffer> {
  const handle = await realFs.promises.open(path);
  try {
    const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
    for (;;) {
      const { bytesRead } = await handle.read(buffer, 0, CHUNK_BYTES, null);
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await handle.close();
  }
}

async function* decode(path: string, encoding: string, fatal = false): AsyncGenerator<string> {
  // Several times as fast as TextDecoder, but it checks nothing.
  if (encoding === 'utf-8' && !fatal) {
    const decoder = new StringDecoder('utf8');
    for await (const bytes of bytesOf(path)) yield decoder.write(bytes);
    yield decoder.end();
    return;
  }
  // Without `stream`, some releases of Node read Windows-1252 as Latin-1.
  const decoder = new TextDecoder(encoding, { fatal, ignoreBOM: true });
  for await (const bytes of bytesOf(path)) yield decoder.decode(bytes, { stream: true });
  yield decoder.decode();
}

async function isUtf8File(path: string): Promise<boolean> {
  let rest = Buffer.alloc(0);
  for await (const chunk of bytesOf(path)) {
    const bytes = Buffer.concat([rest, chunk]);
    // The last character may go on in the next piece, so it is checked with that one.
    let end = bytes.length - 1;
    while (end > 0 && end > bytes.length - 4 && (bytes[end]! & 0xc0) === 0x80) end--;
    if (!isUtf8(bytes.subarray(0, end))) return false;
    rest = bytes.subarray(end);
  }
  return isUtf8(rest);
}

async function isValid(path: string, encoding: string): Promise<boolean> {
  if (encoding === 'utf-8') return isUtf8File(path);
  try {
    const pieces = decode(path, encoding, true);
    while (!(await pieces.next()).done);
    return true;
  } catch (error) {
    if (codeOf(error) === 'ERR_ENCODING_INVALID_ENCODED_DATA') return false;
    throw error;
  }
}

/** The number of the first line on which the pattern, a few characters long, matches. */
async function lineOf(pattern: RegExp, pieces: AsyncIterable<string>): Promise<number | undefined> {
  let line = 1;
  let rest = '';
  for await (const piece of pieces) {
    const lines = (rest + piece).split(/\r\n|\n|\r(?!$)/);
    const index = lines.findIndex((text) => pattern.test(text));
    if (index >= 0) return line + index;
    line += lines.length - 1;
    rest = lines.at(-1)!.slice(-16);
  }
  return undefined;
}

async function* latin1(path: string): AsyncGenerator<string> {
  for await (const bytes of bytesOf(path)) yield bytes.toString('latin1');
}

async function firstBytes(path: string): Promise<Buffer> {
  for await (const bytes of bytesOf(path)) return bytes;
  return Buffer.alloc(0);
}

async function encodingOf(path: string, label: string, given?: string): Promise<string> {
  const head = await firstBytes(path);
  const start = head.toString('hex', 0, 4);
  if (/^(504b0304|d0cf11e0|1f8b)/.test(start)) {
    throw seedError({ label }, 'this is a workbook or an archive. Save its table as CSV.');
  }
  const declared = start.startsWith('efbbbf')
    ? 'utf-8'
    : (utf16Flavour(head) ?? (given && new TextDecoder(given).encoding));
  const encoding = declared ?? 'utf-8';
  if (await isValid(path, encoding)) return encoding;

  const isWestern =
    !declared &&
    (await lineOf(UTF8_CHARACTER, latin1(path))) === undefined &&
    (await lineOf(NOT_WESTERN, decode(path, 'windows-1252'))) === undefined;
  if (isWestern) return 'windows-1252';

  const line = await lineOf(/\uFFFD/, decode(path, encoding));
  const doubt = declared ? '' : ', and the file does not look like Windows-1252 either';
  throw seedError(
    { label },
    `line ${line} is not valid ${encoding}${doubt}. ` +
      'Save the file as UTF-8, or name its encoding with the encoding option.',
  );
}

/** Checks the whole file first, so that no row loads in an encoding that a later one disproves. */
export async function openText(path: string, label: string, given?: string): Promise<TextFile> {
  const encoding = await encodingOf(path, label, given).catch((cause: unknown) => {
    if (codeOf(cause) !== 'ENOENT' && codeOf(cause) !== 'ENOTDIR') throw cause;
    const message = `Cannot seed ${label}: there is no file ${path}.`;
    throw new DbContextError('FILE_NOT_FOUND', message, { cause });
  });
  return {
    label,
    async *read(skip = 0) {
      let first = true;
      for await (const piece of decode(path, encoding)) {
        if (first && piece.startsWith('\uFEFF')) skip++;
        first = false;
        if (piece.length > skip) yield piece.slice(skip);
        skip = Math.max(0, skip - piece.length);
      }
    },
  };
}
