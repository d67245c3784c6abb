import { randomUUID, scrypt } from 'node:crypto';
import { promisify } from 'node:util';
import { NextResponse } from 'next/server';
import { pool } from '../../../lib/db.js';

// One statement, so both rows are written or neither.
const SIGN_UP = `
  WITH created AS (INSERT INTO users (email, password_hash) VALUES (lower($1), $2) RETURNING id)
  INSERT INTO user_profile (user_id, display_name) SELECT id, $3 FROM created RETURNING user_id`;

const refuse = (status, error) => NextResponse.json({ error }, { status });

export async function POST(request) {
  const { email, password, displayName } = await request.json();
  if (![email, password, displayName].every((field) => field && typeof field === 'string')) {
    return refuse(400, 'Give an email address, a password and a display name.');
  }
  const salt = randomUUID();
  const key = await promisify(scrypt)(password, salt, 32);
  const hash = ['scrypt', salt, key.toString('hex')].join('$');
  try {
    const { rows } = await pool.query(SIGN_UP, [email, hash, displayName]);
    return NextResponse.json({ id: rows[0].user_id }, { status: 201 });
  } catch (error) {
    if (error.constraint === 'users_email_key') return refuse(409, 'That email is taken.');
    throw error;
  }
}
