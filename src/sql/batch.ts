// Sends many statements in one round trip.
//
// One query with many statements would do that too, but its error does not say which of them
// failed, and they would share a transaction and a now(). So each goes as a message of its own, in
// the extended protocol, with one Sync after the last. The server answers each statement that it
// completes, and after an error it skips everything up to the Sync.
import type { ClientBase, Connection, Submittable } from 'pg';

/** The statement at `index` failed. Those after it did not run. */
export interface BatchFailure {
  readonly index: number;
  readonly error: unknown;
}

/** pg calls the `handle…` methods with the server's answers, as it does for a pg-cursor. */
class Batch implements Submittable {
  #completed = 0;

  /** pg wraps `callback`, to learn when a `query_timeout` no longer applies. */
  constructor(
    readonly statements: readonly string[],
    public callback: (error?: unknown) => void,
  ) {}

  get completed(): number {
    return this.#completed;
  }

  submit(connection: Connection): void {
    connection.stream.cork();
    for (const text of this.statements) {
      connection.parse({ name: '', text, types: [] }, true);
      connection.bind({}, true);
      connection.execute({}, true);
    }
    connection.sync();
    connection.stream.uncork();
  }

  handleCommandComplete(): void {
    this.#completed++;
  }

  handleEmptyQuery(): void {
    this.#completed++;
  }

  handleError(error: unknown): void {
    this.callback(error);
  }

  handleReadyForQuery(): void {
    this.callback();
  }

  /** A script's results are not used. */
  handleDataRow(): void {}
}

/** Runs single statements in order. None of them may be a COPY. */
export function runBatch(
  client: ClientBase,
  statements: readonly string[],
): Promise<BatchFailure | undefined> {
  return new Promise((resolve) => {
    const batch: Batch = new Batch(statements, (error) =>
      resolve(error ? { index: batch.completed, error } : undefined),
    );
    client.query(batch);
  });
}
