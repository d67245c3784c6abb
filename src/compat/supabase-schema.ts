// The part of a Supabase database that policies rely on, as SQL.

const CLAIMS = "nullif(current_setting('request.jwt.claims', true), '')::jsonb";

/** A claim's own setting wins over the JSON of all claims. */
const claimFunction = (name: string, claim: string, type: string): string => `
  CREATE FUNCTION auth.${name}() RETURNS ${type} LANGUAGE sql STABLE RETURN coalesce(
    nullif(current_setting('request.jwt.claim.${claim}', true), ''), ${CLAIMS} ->> '${claim}')::${type};`;

export const AUTH_SCHEMA = `
  CREATE SCHEMA IF NOT EXISTS auth;
  CREATE SCHEMA IF NOT EXISTS extensions;
  CREATE TABLE auth.users (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    instance_id uuid,
    aud text,
    role text,
    email text UNIQUE,
    phone text UNIQUE,
    encrypted_password text,
    email_confirmed_at timestamptz,
    last_sign_in_at timestamptz,
    raw_app_meta_data jsonb,
    raw_user_meta_data jsonb,
    is_anonymous boolean NOT NULL DEFAULT false,
    created_at timestamptz DEFAULT now(),
    updated_at timestamptz DEFAULT now(),
    deleted_at timestamptz
  );
  CREATE FUNCTION auth.jwt() RETURNS jsonb LANGUAGE sql STABLE RETURN ${CLAIMS};
  ${claimFunction('uid', 'sub', 'uuid')}
  ${claimFunction('role', 'role', 'text')}
  ${claimFunction('email', 'email', 'text')}`;

/** On Supabase, the API's roles may do anything to a new table, and only its policies stop them. */
export function defaultGrants(roles: string): string {
  return ['TABLES', 'SEQUENCES', 'FUNCTIONS']
    .map((kind) => `ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON ${kind} TO ${roles}`)
    .join(';');
}
