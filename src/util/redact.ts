// Keeps passwords out of errors and logs.

/** SQL up to the word "password", since the password itself may follow. */
export function redactSql(sql: string): string {
  return sql.replace(/(password)\b.*/is, '$1 …');
}

/** Text without the passwords of the URLs in it, and without `password` if that is known. */
export function redactText(text: string, password?: unknown): string {
  const known = typeof password === 'string' && password ? text.replaceAll(password, '***') : text;
  return known.replace(/(:\/\/[^:@/\s]*):.*@/g, '$1:***@');
}
