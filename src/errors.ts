import type { DatabaseError } from 'pg';

/** The stable codes of {@link DbContextError}. docs/errors.md explains each. */
export type DbContextErrorCode =
  | 'INVALID_OPTION'
  | 'INVALID_CONFIG'
  | 'INVALID_NAME'
  | 'NAME_TAKEN'
  | 'NOT_BUILT'
  | 'ALREADY_BUILT'
  | 'POOL_IN_USE'
  | 'SERVER_UNREACHABLE'
  | 'LOGIN_FAILED'
  | 'TOO_MANY_CONNECTIONS'
  | 'UNSUPPORTED_SERVER'
  | 'EMBEDDED_FAILED'
  | 'MISSING_PRIVILEGE'
  | 'LOCK_TIMEOUT'
  | 'FILE_NOT_FOUND'
  | 'MIGRATION_FAILED'
  | 'EXTENSION_FAILED'
  | 'UNSAFE_ROLE'
  | 'NEEDS_DATABASE'
  | 'NEEDS_PLATFORM'
  | 'UNSAFE_SERVER'
  | 'FOREIGN_DEPENDENCY'
  | 'FOREIGN_CONNECTION'
  | 'NO_CONTEXT'
  | 'SEED_FAILED'
  | 'BUILD_FAILED'
  | 'RESET_FAILED'
  | 'CLOSE_BLOCKED'
  | 'CLOSE_FAILED'
  | 'ROW_COUNT'
  | 'CLIENT_STATE';

const BRAND = Symbol.for('pg-test-schema.error');

/** Every error that this library raises. PostgreSQL's errors from your own queries stay as they are. */
export class DbContextError extends Error {
  override readonly name = 'DbContextError';
  readonly code: DbContextErrorCode;

  constructor(code: DbContextErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
    Object.defineProperty(this, BRAND, { value: true });
  }

  /** Jest loads this class once per test file, while connections are shared by the process. */
  static override [Symbol.hasInstance](value: unknown): value is DbContextError {
    return typeof value === 'object' && value !== null && BRAND in value;
  }
}

export const SQLSTATE = {
  foreignKeyViolation: '23503',
  uniqueViolation: '23505',
  exclusionViolation: '23P01',
  activeTransaction: '25001',
  inFailedTransaction: '25P02',
  invalidAuthorization: '28000',
  invalidPassword: '28P01',
  dependentObjects: '2BP01',
  unknownDatabase: '3D000',
  unknownSchema: '3F000',
  deadlock: '40P01',
  insufficientPrivilege: '42501',
  undefinedObject: '42704',
  duplicateObject: '42710',
  undefinedFunction: '42883',
  duplicateDatabase: '42P04',
  duplicateSchema: '42P06',
  outOfSharedMemory: '53200',
  tooManyConnections: '53300',
  objectInUse: '55006',
  lockNotAvailable: '55P03',
  cannotConnectNow: '57P03',
  internalError: 'XX000',
} as const;

/** The SQLSTATE or system code of anything thrown. */
export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string } | null | undefined)?.code;
}

/** The message of anything thrown, with PostgreSQL's detail and hint. */
export function messageOf(error: unknown): string {
  if (typeof error !== 'object' || error === null) return String(error);
  const { message, detail, hint, errors } = error as Partial<DatabaseError & AggregateError>;
  const text = message || errors?.map(messageOf).join('; ') || String(error);
  return [text, detail, hint].filter(Boolean).join('\n  ');
}

/** Gives a foreign error a code and a place. One of ours already has both, and passes through. */
export function wrap(code: DbContextErrorCode, what: string, cause: unknown): DbContextError {
  if (cause instanceof DbContextError) return cause;
  return new DbContextError(code, `${what}: ${messageOf(cause)}`, { cause });
}
