// Tells the user where a context differs from what PostgreSQL alone would have built.
import { say, sayOnce } from '../util/log';

export class Notes {
  readonly #said = new Set<string>();

  has(text: string): boolean {
    return this.#said.has(text);
  }

  /** Prints `text` once, with the first file and line that it applies to. */
  say(text: string, place?: string): void {
    if (this.has(text)) return;
    this.#said.add(text);
    // The other contexts of this process run the same files.
    if (place) sayOnce(`${place}: ${text}`);
    else say(text);
  }
}
