import type { DatabaseError } from 'pg';
import { pool } from './db';
import { hashPassword } from './password';

/** The parts of Next.js's request and response that the route uses. */
export interface ApiRequest {
  method?: string;
  body?: Record<string, unknown>;
}
export interface ApiResponse {
  status(code: number): ApiResponse;
  json(body: unknown): void;
}

/** POST /api/sign-up */
export default async function handler(req: ApiRequest, res: ApiResponse): Promise<void> {
  if (req.method !== 'POST') return res.status(405).json({ error: 'Use POST.' });
  const { email, password, displayName, bio = null } = req.body ?? {};
  if (typeof email !== 'string' || !email.includes('@')) {
    return res.status(400).json({ error: 'Give an email address.' });
  }
  if (typeof password !== 'string' || password.length < 8) {
    return res.status(400).json({ error: 'Give a password of at least 8 characters.' });
  }

  const hash = await hashPassword(password);
  const client = await pool.connect();
  try {
    await client.query('BEGIN');
    const { rows } = await client.query(
      'INSERT INTO users (email, password_hash) VALUES (lower($1), $2) RETURNING id, email, role',
      [email, hash],
    );
    await client.query(
      'INSERT INTO user_profile (user_id, display_name, bio) VALUES ($1, $2, $3)',
      [rows[0].id, displayName, bio],
    );
    await client.query('COMMIT');
    res.status(201).json(rows[0]);
  } catch (error) {
    await client.query('ROLLBACK');
    const { constraint, table } = error as DatabaseError;
    if (constraint === 'users_email_key') res.status(409).json({ error: 'That email is taken.' });
    else if (table === 'user_profile') res.status(400).json({ error: 'Give a display name.' });
    else throw error;
  } finally {
    client.release();
  }
}
