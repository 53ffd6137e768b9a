import { createHash } from 'node:crypto';
import { decodeError, encodeError, type EncodedError } from '#conversion/internal';
import type { EventStore, NewOutcome } from '#event-store/internal';
import { canonical, FrameworkError, limits, type Command } from '#messaging/internal';
import type { Reply } from './reply.ts';

interface Recorded {
  readonly result?: unknown;
  readonly refusal?: EncodedError;
  readonly version?: number;
}

const digest = (text: string): string => createHash('sha256').update(text).digest('base64url');

/** The key under which the store keeps the outcome for a caller's idempotency key. */
export function outcomeKey(scope: string, key: string): string {
  return digest(JSON.stringify([scope, key]));
}

/** A command's idempotency key: the first outcome that is recorded under it is the only one. */
export class Idempotency {
  readonly #store: EventStore;
  readonly #command: Command;
  readonly #key: string;
  readonly #alias: string | undefined;
  readonly #fingerprint: string;
  readonly #ttlMs: number | undefined;

  constructor(
    store: EventStore,
    command: Command,
    given: {
      key: string;
      alias?: string;
      scope: string;
      ttlMs: number | undefined;
      request: unknown;
    },
  ) {
    const most = limits.idempotencyKeyLength;
    if (given.key.length === 0 || given.key.length > most) {
      throw new FrameworkError(
        'invalid-request',
        `An idempotency key has 1 to ${most} characters.`,
      );
    }
    this.#store = store;
    this.#command = command;
    this.#key = outcomeKey(given.scope, given.key);
    this.#alias = given.alias && outcomeKey(given.scope, given.alias);
    this.#fingerprint = digest(canonical(given.request));
    this.#ttlMs = given.ttlMs;
  }

  /** The reply that was recorded, if there is one. */
  async recall(): Promise<Reply | undefined> {
    const { outcomes } = this.#store;
    const found = this.#alias
      ? (await Promise.all([outcomes.find(this.#key), outcomes.find(this.#alias)])).findLast(
          Boolean,
        )
      : await outcomes.find(this.#key);
    if (!found) return undefined;
    if (found.fingerprint !== this.#fingerprint) {
      const message = 'This idempotency key has been used for another request.';
      throw new FrameworkError('idempotency-key-reused', message);
    }
    const { converter } = this.#store;
    const { type } = this.#command;
    const { result, refusal, version } = JSON.parse(found.outcome) as Recorded;
    const receipt = { position: found.position, version };
    if (refusal) return { ...receipt, refusal: decodeError(refusal, type.rejects, converter) };
    return { ...receipt, result: converter.convert(result, 'json', 'payload', type.result) };
  }

  /** A reply, ready to be stored with its events. */
  record(reply: Reply): NewOutcome {
    const { converter } = this.#store;
    const { type } = this.#command;
    const { position, version } = reply;
    const recorded: Recorded = reply.refusal
      ? { version, refusal: encodeError(reply.refusal, type.rejects, converter) }
      : { version, result: converter.convert(reply.result, 'payload', 'json', type.result) };
    const outcome = JSON.stringify(recorded);
    return {
      key: this.#key,
      alias: this.#alias,
      fingerprint: this.#fingerprint,
      outcome,
      position,
      ttlMs: this.#ttlMs,
    };
  }
}
