import { Converter, decodeError, encodeError } from '#conversion/internal';
import { defineRejection, FrameworkError } from '#messaging';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';

const step = (from, to, mark = to) => ({ from, to, convert: (trail) => `${trail} ${mark}` });
const thrown = (code, message) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });
const Big = z.codec(z.string(), z.bigint(), { decode: BigInt, encode: String });

describe('a converter', () => {
  it('goes from bytes to a validated payload, and back', () => {
    const converter = new Converter();
    const schema = z.object({ total: Big, note: z.string() });
    const bytes = Buffer.from('{"total":"12","note":"é"}');
    const payload = converter.convert(bytes, 'bytes', 'payload', schema);
    expect(payload).toEqual({ total: 12n, note: 'é' });
    expect(converter.convert(payload, 'payload', 'bytes', schema)).toEqual(bytes);
  });

  it('takes the shortest route, and finds it again after each registration', () => {
    const converter = new Converter().register([step('a', 'b'), step('b', 'c'), step('c', 'd')]);
    expect(converter.convert('a', 'a', 'd')).toBe('a b c d');
    converter.register(step('b', 'd')).register([step('a', 'x'), step('x', 'c')]);
    expect(converter.convert('a', 'a', 'd')).toBe('a b d');
    expect(converter.convert('a', 'a', 'a')).toBe('a');
  });

  it('lets the last registered win, also over a standard step', () => {
    const converter = new Converter().register([step('a', 'b', 'old'), step('a', 'b', 'new')]);
    expect(converter.convert('a', 'a', 'b')).toBe('a new');
    expect(converter.register(step('text', 'json')).convert('1', 'text', 'json')).toBe('1 json');
  });

  it('searches for a route once', () => {
    let looks = 0;
    const watched = Object.defineProperty(step('a', 'b'), 'from', { get: () => (looks++, 'a') });
    const converter = new Converter().register(watched);
    converter.convert('a', 'a', 'b');
    const first = looks;
    converter.convert('a', 'a', 'b');
    expect([first > 0, looks]).toEqual([true, first]);
  });

  it('knows when there is no route, and names both ends', () => {
    const converter = new Converter().register(step('csv', 'json'));
    expect(converter.canConvert('csv', 'bytes')).toBe(true);
    expect(converter.canConvert('bytes', 'csv')).toBe(false);
    expect(() => converter.convert('', 'bytes', 'csv')).toThrow(
      thrown('no-converter', /bytes to csv/),
    );
  });

  it.each([
    ['bytes that are not UTF-8', Buffer.from([0xff]), /bytes to payload failed/],
    ['text that is not JSON', Buffer.from('{'), /JSON/],
    ['JSON that does not fit', Buffer.from('{"count":"1"}'), /count: .*expected number/],
  ])('refuses %s', (_, bytes, message) => {
    const converting = () =>
      new Converter().convert(bytes, 'bytes', 'payload', z.object({ count: z.int() }));
    expect(converting).toThrow(thrown('conversion-failed', message));
  });

  it('leaves out a plugin whose module is missing, but not one that is broken', async () => {
    const converter = new Converter();
    const needing = (module, to) => () => import(module).then(() => step('bytes', to));
    expect(await converter.load(needing('node:zlib', 'present'))).toBe(true);
    expect(await converter.load(needing('a-module-that-is-not-installed', 'absent'))).toBe(false);
    expect(['present', 'absent'].map((to) => converter.canConvert('json', to))).toEqual([
      true,
      false,
    ]);
    await expect(converter.load(() => Promise.reject(new Error('Broken.')))).rejects.toThrow(
      'Broken.',
    );
  });
});

describe('a coded error', () => {
  const TooMuch = defineRejection('too-much', {
    message: 'That is too much.',
    details: z.object({ most: Big }),
    conflict: true,
  });

  it.each([TooMuch({ most: 5n }), new FrameworkError('deleted', 'Gone.', { details: { id: 1 } })])(
    'is itself again after a trip through JSON: $code',
    (error) => {
      const converter = new Converter();
      const json = JSON.parse(JSON.stringify(encodeError(error, [TooMuch], converter)));
      expect(decodeError(json, [TooMuch], converter)).toStrictEqual(error);
    },
  );
});
