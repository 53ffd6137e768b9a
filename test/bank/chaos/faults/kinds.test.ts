import { expect, test } from 'vitest';
import { KIND_NAMES, planFaults } from './kinds.ts';

const kindsOf = (seed, count) => planFaults(seed, count).map(({ kind }) => kind);

test('each cycle of 100 faults begins with every kind once', () => {
  const kinds = kindsOf(1, 200);
  for (const from of [0, 100]) {
    expect(kinds.slice(from, from + KIND_NAMES.length).sort()).toEqual(KIND_NAMES.toSorted());
  }
});

test('the seed fixes the plan', () => {
  expect(kindsOf(1, 30)).toEqual(kindsOf(1, 30));
  expect(kindsOf(1, 30)).not.toEqual(kindsOf(2, 30));
});
