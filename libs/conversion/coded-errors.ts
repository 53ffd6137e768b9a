import {
  detailsSchemaOf,
  FrameworkError,
  Rejection,
  type ErrorCode,
  type Refusal,
  type RejectionType,
} from '#messaging/internal';
import type { Converter } from './converter.ts';

/** A coded error as JSON, to be stored or sent to another node. */
export interface EncodedError {
  readonly kind: 'rejection' | 'framework';
  readonly code: string;
  readonly message: string;
  readonly details?: unknown;
  readonly conflict?: boolean;
}

/** Turns a coded error into JSON. `declared` gives the schemas of rejections' details. */
export function encodeError(
  error: Refusal,
  declared: readonly RejectionType[],
  converter: Converter,
): EncodedError {
  const { code, message, details } = error;
  if (error instanceof FrameworkError) return { kind: 'framework', code, message, details };
  const schema = declared.find((type) => type.code === code)?.details ?? detailsSchemaOf(error);
  const json = converter.convert(details, 'payload', 'json', schema);
  return { kind: 'rejection', code, message, details: json, conflict: error.conflict };
}

/** The error that `encodeError` was given. */
export function decodeError(
  { kind, code, message, details, conflict }: EncodedError,
  declared: readonly RejectionType[],
  converter: Converter,
): Refusal {
  if (kind === 'framework') {
    const given = details as Record<string, unknown> | undefined;
    return new FrameworkError(code as ErrorCode, message, { details: given });
  }
  const schema = declared.find((type) => type.code === code)?.details;
  const parsed = converter.convert(details, 'json', 'payload', schema);
  return new Rejection(code, message, parsed, conflict);
}
