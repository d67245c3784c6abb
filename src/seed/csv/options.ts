import { TextDecoder, inspect } from 'node:util';
import { DbContextError } from '../../errors';
import { isRecord } from '../source';

export type DateOrder = 'DMY' | 'MDY' | 'YMD';
export type DecimalMark = '.' | ',';

/** Each option settles something that a file may leave open. Most files need none. */
export interface CsvOptions {
  /** How to read `03/04/2025`. By default, as the file's other dates prove. */
  readonly dateOrder?: DateOrder;
  /** How to read `1,234` and `1.234`. By default, as the file's other numbers prove. */
  readonly decimalMark?: DecimalMark;
  /** The character between fields. By default a comma, semicolon, tab or `|`, as in the header. */
  readonly delimiter?: string;
  /** A `TextDecoder` label such as `'shift_jis'`. By default UTF-8, UTF-16 or Windows-1252. */
  readonly encoding?: string;
  /** `'keep'` loads a row with no values as a row of NULLs. By default it is skipped. */
  readonly blankRows?: 'skip' | 'keep';
}

function isEncoding(label: string): boolean {
  try {
    new TextDecoder(label);
    return true;
  } catch {
    return false;
  }
}

const RULES: Record<keyof CsvOptions, [expected: string, accepts: (value: string) => boolean]> = {
  dateOrder: ["'DMY', 'MDY' or 'YMD'", (value) => ['DMY', 'MDY', 'YMD'].includes(value)],
  decimalMark: ["'.' or ','", (value) => value === '.' || value === ','],
  delimiter: [
    'one character other than a quote or a line end',
    (value) => /^[^"\r\n\0]$/.test(value),
  ],
  encoding: ["the name of an encoding, such as 'windows-1250'", isEncoding],
  blankRows: ["'skip' or 'keep'", (value) => value === 'skip' || value === 'keep'],
};

/** Throws INVALID_OPTION for an option that is unknown or has a value that it cannot take. */
export function checkOptions(options: unknown): void {
  const invalid = (message: string): Error => new DbContextError('INVALID_OPTION', message);
  if (!isRecord(options)) throw invalid(`CSV options must be an object, not ${inspect(options)}.`);
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(RULES, name)) {
      throw invalid(`${name} is not a CSV option. They are ${Object.keys(RULES).join(', ')}.`);
    }
    const [expected, accepts] = RULES[name as keyof CsvOptions];
    if (value !== undefined && !(typeof value === 'string' && accepts(value))) {
      throw invalid(`The CSV option ${name} must be ${expected}, not ${inspect(value)}.`);
    }
  }
}
