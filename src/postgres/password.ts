import { createHash, createHmac, pbkdf2Sync, randomBytes } from 'node:crypto';
import { SQLSTATE, codeOf } from '../errors';

/** PostgreSQL's default. Some drivers refuse fewer. */
const ITERATIONS = 4096;

export function randomPassword(): string {
  return randomBytes(24).toString('hex');
}

/** The stored form of a password, by RFC 5802. */
function scramVerifier(password: string): string {
  const salt = randomBytes(16);
  const salted = pbkdf2Sync(password, salt, ITERATIONS, 32, 'sha256');
  const key = (label: string): Buffer => createHmac('sha256', salted).update(label).digest();
  const stored = createHash('sha256').update(key('Client Key')).digest('base64');
  const server = key('Server Key').toString('base64');
  return `SCRAM-SHA-256$${ITERATIONS}:${salt.toString('base64')}$${stored}:${server}`;
}

/**
 * Calls `send` with the password hashed, so that the server's statement log never holds it. Some
 * hosted servers answer that with an internal error, and get it plain.
 */
export async function sendPassword<T>(
  password: string,
  send: (secret: string) => Promise<T>,
): Promise<T> {
  try {
    return await send(scramVerifier(password));
  } catch (error) {
    if (codeOf(error) !== SQLSTATE.internalError) throw error;
    return send(password);
  }
}
