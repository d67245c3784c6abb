// JSON for another process, in which a login keeps what it needs to log in.

type PasswordFunction = ((...args: unknown[]) => string | Promise<string>) & { last?: string };

/** A password function that remembers its last answer, which {@link toPortable} sends in its place. */
export function remembering(ask: PasswordFunction): PasswordFunction {
  const remembered: PasswordFunction = async (...args) => (remembered.last = await ask(...args));
  return remembered;
}

export function toPortable(value: unknown): string {
  return JSON.stringify(value, (name, field: unknown) => {
    if (name === 'password' && typeof field === 'function') return (field as PasswordFunction).last;
    if (name !== 'ssl' || typeof field !== 'object' || field === null) return field;
    // pg makes a client certificate's key non-enumerable.
    return { ...field, key: (field as { key?: unknown }).key };
  });
}

/** Certificates that were buffers are buffers again. */
export function fromPortable(json: string): unknown {
  return JSON.parse(json, (_name, field: { type?: string; data?: number[] } | null) =>
    field?.type === 'Buffer' && field.data ? Buffer.from(field.data) : field,
  );
}
