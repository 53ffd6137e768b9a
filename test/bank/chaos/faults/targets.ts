/** A lock for each thing that a fault can hit. Those who wait for one get it in turn. */
export class Targets {
  readonly #last = new Map<string, Promise<unknown>>();

  areFree(names: readonly string[]): boolean {
    return names.every((name) => !this.#last.has(name));
  }

  /** Runs `work` when all who asked earlier for any of these targets are done. */
  hold<Result>(names: readonly string[], work: () => Promise<Result>): Promise<Result> {
    const result = Promise.all(names.map((name) => this.#last.get(name))).then(work);
    const release = () => {
      for (const name of names) if (this.#last.get(name) === done) this.#last.delete(name);
    };
    const done = result.then(release, release);
    for (const name of names) this.#last.set(name, done);
    return result;
  }
}
