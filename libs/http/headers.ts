import type { SendOptions } from '#commands';
import { FrameworkError, invalidInput } from '#messaging/internal';
import type { FastifyRequest } from 'fastify';

const ENTITY_TAG = /(?:W\/)?"([^"]*)"/g;
// A shell may have taken the quotes off, and a proxy may have made the tag weak.
const ONE_VERSION = /^(?:W\/)?("?)(\d{1,15})\1$/;
/** A string as RFC 8941 writes it, and any parameters. */
const QUOTED = /^"((?:[ !#-[\]-~]|\\["\\])*)"(?:;.*)?$/;

/** Whether a client would rather have this type than the usual one. It has to ask for it by name. */
export function prefers(
  { method, headers: { accept } }: FastifyRequest,
  type: string,
  usual = 'application/json',
): boolean {
  if (method !== 'GET' || !accept?.toLowerCase().includes(type)) return false;
  const weights = new Map<string, number>();
  for (const range of accept
    .toLowerCase()
    .replace(/"(\\.|[^"\\])*"/g, '')
    .split(',')) {
    const [, name = '', weight = 1] = /^\s*([^;\s]*)(?:.*;\s*q=([\d.]+))?/.exec(range) ?? [];
    weights.set(name, Math.max(Number(weight), weights.get(name) ?? 0));
  }
  const wanted = weights.get(type) ?? 0;
  const named = weights.get(usual);
  if (named !== undefined) return wanted > named;
  return (
    wanted > 0 && wanted >= (weights.get(usual.replace(/\/.*/, '/*')) ?? weights.get('*/*') ?? 0)
  );
}

/** The versions in `If-Match`. A tag that is no version matches none. */
export function expectedVersionsOf({
  headers: { 'if-match': given },
}: FastifyRequest): Pick<SendOptions, 'expectedVersion' | 'anyOfVersions'> | undefined {
  if (given === undefined) return undefined;
  if (given === '*') return { anyOfVersions: '*' };
  const version = ONE_VERSION.exec(given)?.[2];
  if (version !== undefined) return { expectedVersion: Number(version) };
  const tags = [...given.matchAll(ENTITY_TAG)].map(([, tag = '']) => tag);
  if (tags.length > 0 && /^[\s,]*$/.test(given.replace(ENTITY_TAG, ''))) {
    return { anyOfVersions: tags.filter((tag) => /^\d{1,15}$/.test(tag)).map(Number) };
  }
  throw invalidInput([{ path: 'If-Match', message: 'Expected * or quoted versions, such as "3"' }]);
}

/** Throws `version-mismatch` unless `If-Match` is absent or has this version. */
export function checkVersion(request: FastifyRequest, actual: number): void {
  const { expectedVersion = actual, anyOfVersions = '*' } = expectedVersionsOf(request) ?? {};
  if (expectedVersion === actual && (anyOfVersions === '*' || anyOfVersions.includes(actual)))
    return;
  throw new FrameworkError('version-mismatch', `It is at version ${actual}.`, {
    details: { actual },
  });
}

/** The key in `Idempotency-Key`, which is the same with its quotes and without. */
export function idempotencyKeyOf({
  headers,
}: FastifyRequest): Pick<SendOptions, 'idempotencyKey' | 'keyAlias'> | undefined {
  const given = headers['idempotency-key'] as string | undefined;
  if (given === undefined) return undefined;
  const key = QUOTED.exec(given)?.[1]?.replace(/\\(.)/g, '$1');
  return key === undefined ? { idempotencyKey: given } : { idempotencyKey: key, keyAlias: given };
}

/** The position in `Min-Event-Position`. */
export function minPositionOf({ headers }: FastifyRequest): number | undefined {
  const given = headers['min-event-position'];
  if (given === undefined) return undefined;
  if (/^\d{1,15}$/.test(String(given))) return Number(given);
  throw invalidInput([{ path: 'Min-Event-Position', message: 'Expected a position, such as 42' }]);
}
