// Statements about extensions. In a database of its own, the context runs them if it may.
import { note, type Change } from '../changes';
import type { Tree, Words } from '../text';
import { SKIP, namesOf, optionsOf, type Scope, type Substitute } from './substitute';

function ownOr(otherwise: Substitute, words: Words, scope: Scope): Substitute {
  return scope.schemas ? otherwise : { sql: words.source, ifRefused: otherwise };
}

export function createExtension(node: Tree, words: Words, scope: Scope): Substitute {
  const options = optionsOf(node.options);
  const change: Change = {
    kind: 'create extension',
    name: node.extname,
    schema: options.get('schema')?.String.sval,
    version: options.get('new_version')?.String.sval,
  };
  if (scope.schemas) return { changes: [change] };
  // The options `template` and `extensions` may have put it there.
  const guard = node.if_not_exists ? '' : 'IF NOT EXISTS ';
  return {
    sql: `CREATE EXTENSION ${guard}${words.slice(2).source}`,
    changes: [{ ...change, installed: true }],
    ifRefused: { changes: [change], value: 'pg_catalog.current_schema()' },
  };
}

export function dropExtension(node: Tree, words: Words, scope: Scope): Substitute {
  const cascade = node.behavior === 'DROP_CASCADE';
  const changes = namesOf(node.objects).map((name): Change => ({
    kind: 'drop extension',
    name,
    cascade,
  }));
  return ownOr({ changes }, words, scope);
}

export function alterExtension(node: Tree, words: Words, scope: Scope): Substitute {
  const name = `${words.at(2).name}`;
  if (node.newschema) {
    return ownOr(
      { changes: [{ kind: 'move extension', name, schema: node.newschema }] },
      words,
      scope,
    );
  }
  const text = `ALTER EXTENSION "${name}" is left out, since the context does not own it.`;
  return ownOr({ changes: [note(text)] }, words, scope);
}

/** In a shared database, that comment is our marker. */
export function commentOnExtension(words: Words, scope: Scope): Substitute {
  return ownOr(SKIP, words, scope);
}
