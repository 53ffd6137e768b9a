import { hasUnknownFields, keepUnknownFields, sourceOf } from '#releases/internal';
import { expect, test } from 'vitest';

const [a, b] = [{ id: 'a' }, { id: 'b' }];
const [wideA, wideB] = [
  { id: 'a', x: 1 },
  { id: 'b', x: 2 },
];

test.each([
  ['nested', { at: wideA }, { at: a }, { at: b }, { at: { id: 'b', x: 1 } }],
  ['of a part that is removed', { at: wideA, n: 1 }, { at: a, n: 1 }, { n: 2 }, { n: 2 }],
  ['of items that move', [wideA, wideB], [a, b], [b, { id: 'c' }, a], [wideB, { id: 'c' }, wideA]],
  [
    'of an item that changes in place',
    [wideA, wideB],
    [a, b],
    [a, { id: 'c' }],
    [wideA, { id: 'c', x: 2 }],
  ],
  ['of an item that goes', [wideA, wideB], [a, b], [b], [wideB]],
])('unknown fields: %s', (_, stored, read, next, kept) => {
  expect(hasUnknownFields(stored, read)).toBe(true);
  expect(keepUnknownFields(stored, read, next)).toEqual(kept);
});

test('a function’s text is the same however it is laid out, and differs with its strings', () => {
  const textOf = (code) => sourceOf({ toString: () => code });
  const compact = textOf('row=>({...row,url:"http://a b",gone:void 0})');
  expect(
    textOf(`(row) => ({\n  ...row, // It's a copy.\n  url: 'http://a b',\n  gone: undefined,\n})`),
  ).toBe(compact);
  expect(textOf('row=>({...row,url:"http://ab",gone:void 0})')).not.toBe(compact);
});
