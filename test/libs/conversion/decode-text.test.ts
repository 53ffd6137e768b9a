import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodeText } from '#conversion/internal';

const TEXT = '{"note":"Zoë paid 5 € 日本 🙂"}\r\n';
const BOM = '\ufeff';
const utf32le = (text: string): Buffer =>
  Buffer.from(Uint32Array.from([...text], (character) => character.codePointAt(0)!).buffer);
const encoders = {
  'utf-8': (text: string) => Buffer.from(text),
  'utf-16le': (text: string) => Buffer.from(text, 'utf16le'),
  'utf-16be': (text: string) => Buffer.from(text, 'utf16le').swap16(),
  'utf-32le': utf32le,
  'utf-32be': (text: string) => utf32le(text).swap32(),
};

describe.each(Object.entries(encoders))('decodeText of %s', (name, encode) => {
  it('gives back any JSON, with or without a byte-order mark', () => {
    fc.assert(
      fc.property(fc.string({ unit: 'binary' }), fc.constantFrom('', BOM), (note, mark) => {
        const json = JSON.stringify({ note });
        expect(decodeText(encode(mark + json))).toBe(json);
      }),
      { seed: 1 },
    );
  });

  it('follows the mark rather than the declared charset', () => {
    for (const charset of ['utf-8', 'latin1', 'utf-16', 'nonsense']) {
      expect(decodeText(encode(BOM + TEXT), charset)).toBe(TEXT);
    }
  });

  it('reads it unmarked under its own name, its family name, or a habitual utf-8', () => {
    for (const charset of [name.toUpperCase(), name.replace(/[lb]e$/, ''), 'UTF-8', '']) {
      expect(decodeText(encode(TEXT), charset)).toBe(TEXT);
    }
  });

  it('reads a view into a larger buffer', () => {
    expect(decodeText(Buffer.concat([Buffer.of(9), encode(TEXT)]).subarray(1))).toBe(TEXT);
  });

  it('refuses a character that is cut short, naming the encoding', () => {
    expect(() => decodeText(encode('{"🙂').subarray(0, -1))).toThrow(name.toUpperCase());
  });
});

describe('decodeText', () => {
  it('reads nothing, and a mark alone, as empty', () => {
    expect([decodeText(Buffer.of()), decodeText(Buffer.from(BOM))]).toEqual(['', '']);
  });

  it.each([
    ['latin1', [0x5a, 0x6f, 0xeb], 'Zoë'],
    ['windows-1252', [0x80, 0x93, 0x94], '€“”'],
    ['ISO-8859-15', [0xa4], '€'],
    ['shift_jis', [0x93, 0xfa], '日'],
    ['us-ascii', [0x61], 'a'],
  ])('reads a declared %s', (charset, bytes, text) => {
    expect(decodeText(Buffer.from(bytes), charset)).toBe(text);
  });

  it.each([
    ['undeclared latin1', [0x5a, 0x6f, 0xeb, 0x22], undefined],
    ['overlong UTF-8', [0xc0, 0xaf], undefined],
    ['half an emoji in UTF-16', [0xff, 0xfe, 0x3d, 0xd8, 0x22, 0x00], undefined],
    ['UTF-32 past the last character', [0x00, 0x00, 0x11, 0x00], 'utf-32le'],
    ['an accent in ASCII', [0xeb], 'us-ascii'],
    ['a byte that windows-1252 lacks', [0x81], 'windows-1252'],
  ])('refuses %s', (_, bytes, charset) => {
    expect(() => decodeText(Buffer.from(bytes), charset)).toThrow(
      expect.objectContaining({ code: 'invalid-request' }),
    );
  });

  it('refuses a charset that it does not know', () => {
    expect(() => decodeText(Buffer.from('{}'), 'ebcdic')).toThrow(
      expect.objectContaining({ code: 'unsupported-media-type' }),
    );
  });
});
