import { Validator } from '@seriousme/openapi-schema-validator';
import { expect } from 'vitest';

/** Fails unless a document is valid OpenAPI, and gives a copy with its references resolved. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- tests reach into any part
export async function validated(document: object): Promise<any> {
  const validator = new Validator();
  expect(await validator.validate(structuredClone(document) as never)).toEqual({ valid: true });
  return validator.resolveRefs();
}
