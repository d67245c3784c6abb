/** A value has two readings, and nothing seen so far chooses between them. */
export class Unsettled extends Error {
  readonly convention: Convention<string>;

  constructor(convention: Convention<string>, message: string) {
    super(message);
    this.convention = convention;
  }
}

/** A habit of one file, such as its order of day and month: given as an option, or proven by values. */
export class Convention<T extends string> {
  readonly #option: string;
  readonly given: T | undefined;
  /** For each habit seen, the first value that can be read no other way. */
  readonly #proofs = new Map<T, string>();
  #reliedOn: string | undefined;
  /** Whether the file's one search for proof has been made. */
  searched = false;

  constructor(option: string, given: T | undefined) {
    this.#option = option;
    this.given = given;
  }

  get proven(): boolean {
    return this.#proofs.size > 0;
  }

  /** Records that `text` can only be read by `habit`. */
  prove(habit: T, text: string): T {
    if (this.given !== undefined && this.given !== habit) {
      throw new Error(`"${text}" does not fit ${this.#option}: '${this.given}'.`);
    }
    if (!this.#proofs.has(habit)) this.#proofs.set(habit, text);
    if (this.#reliedOn !== undefined && this.#proofs.size > 1) throw this.#mixed(this.#reliedOn);
    return habit;
  }

  /** The habit by which to read the ambiguous `text`, if one is known. */
  choose(text: string): T | undefined {
    if (this.given !== undefined) return this.given;
    if (this.#proofs.size > 1) throw this.#mixed(text);
    const [habit] = this.#proofs.keys();
    if (habit !== undefined) this.#reliedOn ??= text;
    return habit;
  }

  #mixed(text: string): Error {
    const examples = [...this.#proofs.values()].map((proof) => `"${proof}"`).join(' and ');
    return new Error(
      `the file holds both ${examples}, so "${text}" is ambiguous. ` +
        `Write them all one way, and set the ${this.#option} option if that is still unclear.`,
    );
  }
}
