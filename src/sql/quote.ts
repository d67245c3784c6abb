// pg-format's %I leaves some keywords bare, so names that users chose are quoted by pg.
import { escapeIdentifier, escapeLiteral } from 'pg';

export { escapeIdentifier as ident, escapeLiteral as literal };

/** Names as a comma-separated list of identifiers. */
export function idents(names: Iterable<string>): string {
  return Array.from(names, (name) => escapeIdentifier(name)).join(', ');
}
