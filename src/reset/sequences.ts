import type { Session } from '../postgres/session';
import type { Baseline, SequenceState } from './baseline';
import type { Sequence } from './structure';

type States = Baseline['sequences'];

/** Before this version, no function shows the value of a sequence that has not been called. */
const HAS_SEQUENCE_DATA = 180000;

/** A sequence that is newer than the baseline starts over. */
function stateOf(sequence: Sequence, states: States): SequenceState {
  const { name, start, definition } = sequence;
  return states[name] ?? { value: start, called: false, definition };
}

export async function readSequences(
  session: Session,
  sequences: readonly Sequence[],
): Promise<States> {
  const oids = `'{${sequences.map(({ oid }) => oid).join()}}'::oid[]`;
  const sql =
    session.version >= HAS_SEQUENCE_DATA
      ? `SELECT last_value, is_called FROM unnest(${oids}) WITH ORDINALITY s(oid, n),
           pg_get_sequence_data(oid) ORDER BY n`
      : sequences.map(({ name }) => `SELECT last_value, is_called FROM ${name}`).join(';');
  const rows = (await session.run(sql)).flat();
  return Object.fromEntries(
    sequences.map(({ name, definition }, index) => {
      const { last_value: value, is_called: called } = rows[index] ?? {};
      return [name, { value, called, definition }];
    }),
  );
}

/** SQL: puts back the sequences that have moved, and gives the oid of each that has a cache. */
export function rewind(version: number, sequences: readonly Sequence[], states: States): string {
  const branch = (columns: string): string => {
    const moved =
      version >= HAS_SEQUENCE_DATA
        ? 'pg_get_sequence_data(oid) IS DISTINCT FROM ROW(value, called)::record'
        : 'NOT called OR pg_sequence_last_value(oid) IS DISTINCT FROM value';
    return `SELECT oid AS rewound FROM (SELECT ${columns}) s
      WHERE CASE WHEN NOT (${moved}) THEN false WHEN setval(oid, value, called) IS NOT NULL THEN cached END`;
  };
  const list = (
    some: readonly Sequence[],
    type: string,
    value: (sequence: Sequence) => unknown,
  ): string => `unnest('{${some.map(value).join()}}'::${type}[])`;
  // Most sequences are unused in the baseline. With constants, their check is twice as quick.
  const isUnused = (sequence: Sequence): boolean => {
    const { value, called } = stateOf(sequence, states);
    return value === '1' && !called && !sequence.cached;
  };
  const others = sequences.filter((sequence) => !isUnused(sequence));
  return [
    branch(`oid, 1::int8 AS value, false AS called, false AS cached
      FROM ${list(sequences.filter(isUnused), 'oid', ({ oid }) => oid)} oid`),
    branch(`${list(others, 'oid', ({ oid }) => oid)} AS oid,
      ${list(others, 'int8', (sequence) => stateOf(sequence, states).value)} AS value,
      ${list(others, 'bool', (sequence) => stateOf(sequence, states).called)} AS called,
      ${list(others, 'bool', ({ cached }) => cached)} AS cached`),
  ].join(' UNION ALL ');
}

function redefine(sequence: Sequence, states: States): string {
  const { value, called, definition } = stateOf(sequence, states);
  return `ALTER SEQUENCE ${sequence.name} ${definition} RESTART ${value};
    SELECT setval(${sequence.oid}, ${value}, ${called})`;
}

/** SQL. Only ALTER SEQUENCE makes other connections forget the values that they have cached. */
export function restartCached(sequences: readonly Sequence[], states: States): string[] {
  return sequences.filter(({ cached }) => cached).map((sequence) => redefine(sequence, states));
}

/** SQL: undoes a test's ALTER SEQUENCE. */
export function undoAlterations(sequences: readonly Sequence[], states: States): string[] {
  return sequences
    .filter((sequence) => sequence.definition !== stateOf(sequence, states).definition)
    .map((sequence) => redefine(sequence, states));
}
