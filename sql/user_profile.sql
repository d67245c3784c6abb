CREATE TABLE user_profile (
  user_id integer PRIMARY KEY REFERENCES users ON DELETE CASCADE,
  display_name text NOT NULL CHECK (length(display_name) BETWEEN 1 AND 80),
  bio text,
  gender text,
  phone text,
  photo text
);
