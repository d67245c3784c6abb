import { say } from './log';
import { messageOf } from '../errors';

/** What must be undone, registered as it is acquired. */
export class Releases {
  readonly #steps: (() => unknown)[] = [];

  add(step: () => unknown): void {
    this.#steps.push(step);
  }

  /** Runs every step, last first, even if some fail. Throws the first failure and prints the rest. */
  async run(): Promise<void> {
    const failures: unknown[] = [];
    for (let step; (step = this.#steps.pop());) {
      try {
        await step();
      } catch (error) {
        failures.push(error);
      }
    }
    for (const later of failures.slice(1)) say(messageOf(later));
    if (failures.length > 0) throw failures[0];
  }

  /** Runs every step after `failure`, which stays the error that the caller sees. */
  async abort(failure: unknown): Promise<never> {
    await this.run().catch((later) => say(`while cleaning up: ${messageOf(later)}`));
    throw failure;
  }
}
