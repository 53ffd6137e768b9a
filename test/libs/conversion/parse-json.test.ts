import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseJson } from '../../../libs/conversion/parse-json.ts';

it('reads whatever JSON.stringify writes', () => {
  const same = (value, indent) => {
    const text = JSON.stringify(value, null, indent);
    expect(parseJson(text)).toEqual(JSON.parse(text));
  };
  const values = fc.jsonValue({ maxDepth: 8, stringUnit: fc.constantFrom(...'a1"\\,:{}[]é') });
  fc.assert(fc.property(values, fc.nat(2), same), { seed: 1, numRuns: 2000 });
});

it.each([
  ['5.0', 5],
  ['5.000000000000000000000', 5],
  ['1E3', 1000],
  ['0.5e1', 5],
  ['0.0', 0],
  ['0.10000000000000001', 0.1],
  ['-9007199254740991', -(2 ** 53 - 1)],
])('reads %s as %d', (text, value) => {
  expect(parseJson(text)).toBe(value);
});

it.each([
  '1.0000000000000001',
  '0.99999999999999999',
  '-9007199254740993',
  '9007199254740990.6',
  '1e400',
  '1e-400',
])('refuses to round %s', (number) => {
  expect(() => parseJson(`{"a":[{},"x",{"b":${number}}]}`)).toThrow(
    'a.2.b: This number cannot be read exactly',
  );
});

it.each([
  ['{"a":1,"a":1}', 'a'],
  ['{"a":1,"\\u0061":2}', 'a'],
  ['{"a":{},"b":[{"c":"}","d":[],"c":2}]}', 'b.0.c'],
])('refuses the repeated key in %s', (text, path) => {
  expect(() => parseJson(text)).toThrow(`. ${path}: Given more than once`);
});

it.each([
  ["'{amount:5}'", 'a shell may have removed them'],
  ['{amount:5}', 'a shell may have removed them'],
  ['{“amount”: 5}', 'curly quotes'],
  ['{"amount": 5,}', 'position 13'],
])('says what is wrong with %s', (text, hint) => {
  expect(() => parseJson(text)).toThrow(hint);
});
