import { hash } from 'node:crypto';
import { decodeError, encodeError, type EncodedError } from '#conversion/internal';
import { openText, type EventStore, type NewOutcome } from '#event-store/internal';
import { canonical, FrameworkError, hasPersonalData, limits, personal } from '#messaging/internal';
import {
  detailsSchemaOf,
  personalFieldsOf,
  Rejection,
  subjectOf,
  withoutFields,
} from '#messaging/internal';
import type { Command, UnitOfWork } from '#messaging';
import { z } from 'zod';
import type { Reply } from './reply.ts';

/** What a command has come to. */
export interface Answer {
  readonly result?: unknown;
  readonly refusal?: Reply['refusal'];
}

/** Stands for one personal value of a request. A hash of it in the clear would confirm a guess. */
const PersonalDigest = z.object({
  subject: z.string(),
  digest: personal(z.string(), { subject: 'subject' }),
});

interface Recorded {
  readonly result?: unknown;
  readonly refusal?: EncodedError;
  readonly version?: number;
  readonly request?: readonly z.output<typeof PersonalDigest>[];
}

/** Makes the outcome to store, once its place is known. */
export type Recorder = (receipt: Pick<Reply, 'position' | 'version'>) => NewOutcome;

const anything = z.unknown();
const outcomeSchemas = new WeakMap<z.ZodType, z.ZodType>();

const digest = (text: string): string => hash('sha256', text, 'base64url');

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
  readonly #personal: Recorded['request'];

  constructor(
    store: EventStore,
    command: Command,
    given: {
      key: string;
      alias?: string;
      scope: string;
      ttlMs: number | undefined;
      /** What else makes two requests the same. Null if any request with the key is the same. */
      addressing: readonly unknown[] | null;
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
    const { name, type, input, payload } = command;
    const fields = given.addressing ? personalFieldsOf(type.schema, input) : [];
    const request = given.addressing && [name, withoutFields(input, fields), ...given.addressing];
    this.#fingerprint = digest(canonical(request));
    // From the payload, where a default may have named the subject.
    const parsed = fields.length > 0 ? personalFieldsOf(type.schema, payload) : undefined;
    this.#personal = parsed?.map((field) => ({
      subject: subjectOf(field),
      digest: digest(canonical(field.value)),
    }));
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
    const text = await openText(this.#store.vault, found.outcome);
    const { result, refusal, version, request = [] } = JSON.parse(text) as Recorded;
    // What has been erased can no longer be compared.
    const differs = ({ digest: one }: { digest: string | null }, at: number) =>
      one !== null && one !== this.#personal?.[at]?.digest;
    const isAnother = request.length !== (this.#personal?.length ?? 0) || request.some(differs);
    if (found.fingerprint !== this.#fingerprint || isAnother) {
      const message = 'This idempotency key has been used for another request.';
      throw new FrameworkError('idempotency-key-reused', message);
    }
    const { converter } = this.#store;
    const { type } = this.#command;
    const receipt = { position: found.position, version };
    if (refusal) return { ...receipt, refusal: decodeError(refusal, type.rejects, converter) };
    return { ...receipt, result: converter.convert(result, 'json', 'payload', type.result) };
  }

  /** Encodes an answer. Its position and version are known only as it is stored, so they come later. */
  recorder(answer: Answer, unit: UnitOfWork): Recorder | Promise<Recorder> {
    const { converter, vault } = this.#store;
    const { type } = this.#command;
    const { result, refusal } = answer;
    const encode = (): Recorded =>
      refusal
        ? { refusal: encodeError(refusal, type.rejects, converter), request: this.#personal }
        : {
            result: converter.convert(result, 'payload', 'json', type.result),
            request: this.#personal,
          };
    const declared = refusal
      ? type.rejects.find(({ code }) => code === refusal.code)?.details
      : type.result;
    const own =
      declared ?? (refusal instanceof Rejection ? detailsSchemaOf(refusal) : undefined) ?? anything;
    if (!this.#personal && !hasPersonalData(own)) return this.#recorderOf(encode);
    const sealing = vault.seal(
      [{ text: JSON.stringify(encode()), schema: outcomeSchemaOf(own) }],
      unit,
    );
    return sealing.then(([text = '']) => this.#recorderOf(() => JSON.parse(text) as Recorded));
  }

  #recorderOf(encode: () => Recorded): Recorder {
    return ({ position, version }) => ({
      key: this.#key,
      alias: this.#alias,
      fingerprint: this.#fingerprint,
      outcome: JSON.stringify({ version, ...encode() }),
      position,
      ttlMs: this.#ttlMs,
    });
  }
}

/** The schema of an outcome, as far as it may have personal data. */
function outcomeSchemaOf(answer: z.ZodType): z.ZodType {
  let schema = outcomeSchemas.get(answer);
  schema ??= z.object({
    result: answer,
    refusal: z.object({ details: answer }),
    request: z.array(PersonalDigest),
  });
  outcomeSchemas.set(answer, schema);
  return schema;
}
