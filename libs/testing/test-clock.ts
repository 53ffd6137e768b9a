import { Registry, type Clock, type Timeline, type Unregister } from '#messaging/internal';
import { msAt, msAfter, type Time } from './time.ts';

/** A clock for a running service, which stands still until the test moves it. */
export class TestClock implements Clock {
  readonly #services = new Registry<Timeline>();
  #ms: number;
  #moving: Promise<unknown> = Promise.resolve();

  constructor(now: Time = new Date()) {
    this.#ms = msAt(now);
  }

  now(): Date {
    return new Date(this.#ms);
  }

  /** Moves on by this many milliseconds, as `set` does. */
  advance(ms: number): Promise<void> {
    return this.#inTurn(() => msAfter(this.#ms, ms));
  }

  /**
   * Moves to this time. It stops at each deadline, scheduled message and recurring command on the
   * way, and goes on when the services have handled that, and all that it has caused.
   */
  set(time: Time): Promise<void> {
    return this.#inTurn(() => msAt(time));
  }

  /** @internal */
  follow(timeline: Timeline): Unregister {
    return this.#services.add(timeline);
  }

  #inTurn(endOf: () => number): Promise<void> {
    const moved = this.#moving.then(() => this.#moveTo(endOf()));
    this.#moving = moved.catch(() => undefined);
    return moved;
  }

  async #moveTo(endMs: number): Promise<void> {
    for (;;) {
      const times = await Promise.all(this.#services.items.map((service) => service.settle()));
      const nextMs = Math.min(...times.map((time) => time?.getTime() ?? Infinity));
      if (nextMs > endMs && this.#ms === endMs) return;
      this.#ms = Math.min(Math.max(this.#ms, nextMs), endMs);
    }
  }
}
