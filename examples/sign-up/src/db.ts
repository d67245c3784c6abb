import { Pool } from 'pg';

/** The application's own pool, made at import time. It knows nothing of tests. */
export const pool = new Pool({ connectionString: process.env.DATABASE_URL });
