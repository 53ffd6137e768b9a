import { bounded } from '../async/bounded.ts';

/** The phases of a unit of work, and what their listeners are given. */
export interface Phases {
  /** The handler has returned. Listeners may still publish events, and may fail the unit. */
  beforeCommit: [];
  /** The events are final, and about to be stored. Listeners may still fail the unit. */
  commit: [];
  /** All is durable. A listener's failure is reported and changes nothing. */
  afterCommit: [];
  /** Nothing was stored, unless the cause is `outcome-unknown`. Last registered runs first. */
  rollback: [cause: unknown];
  /** Runs last, whatever the outcome. Last registered runs first. */
  cleanup: [];
}

/** A phase of a unit of work. */
export type Phase = keyof Phases;

type Listener = (cause?: unknown) => unknown;

/** The listeners of one unit of work. Each runs at most once. */
export class Listeners {
  readonly #byPhase: Partial<Record<Phase, Listener[]>> = {};

  add(phase: Phase, listener: (...given: never) => unknown): void {
    (this.#byPhase[phase] ??= []).push(listener as Listener);
  }

  has(phase: Phase): boolean {
    return Boolean(this.#byPhase[phase]?.length);
  }

  /** Forgets the listeners of these phases, also if one of them is being run. */
  drop(...phases: Phase[]): void {
    for (const phase of phases) this.#byPhase[phase] = undefined;
  }

  /** Hands every listener over, as a nested unit does when it succeeds. */
  moveTo(other: Listeners): void {
    for (const [phase, listeners] of Object.entries(this.#byPhase)) {
      for (const listener of listeners.splice(0)) other.add(phase as Phase, listener);
    }
  }

  /**
   * Runs a phase that can fail the unit, with the listeners that are added meanwhile. It gives a
   * promise only if a listener returns something, which may be a promise or another thenable.
   */
  run(phase: 'beforeCommit' | 'commit', timeoutMs: number | undefined): Promise<void> | undefined {
    for (let next; (next = this.#byPhase[phase]?.shift());) {
      const running = next();
      if (running !== undefined)
        return waitFor(running, phase, timeoutMs).then(() => this.run(phase, timeoutMs));
    }
    return undefined;
  }

  /** Runs a phase whose outcome is already settled: every listener runs, whichever fails or hangs. */
  settle(
    phase: Phase,
    timeoutMs: number,
    report: (error: unknown) => void,
    cause?: unknown,
  ): Promise<void> | undefined {
    const listeners = this.#byPhase[phase] ?? [];
    const settleRest = () => this.settle(phase, timeoutMs, report, cause);
    for (let next; (next = phase === 'afterCommit' ? listeners.shift() : listeners.pop());) {
      try {
        const running = next(cause);
        if (running instanceof Promise)
          return waitFor(running, phase, timeoutMs).catch(report).then(settleRest);
      } catch (error) {
        report(error);
      }
    }
    return undefined;
  }
}

function waitFor(running: unknown, phase: Phase, timeoutMs: number | undefined): Promise<unknown> {
  return bounded(() => Promise.resolve(running), `A listener for ${phase}`, { timeoutMs });
}
