import { expect, test } from 'vitest';
import { checkErasures } from './erasures.ts';

test('an erased customer may neither be shown with an address nor have a key', () => {
  const check = (emailsAfter, keys) => checkErasures([{ customerId: 'c', emailsAfter }], keys);
  expect(check([null, null], ['other'])).toEqual([]);
  expect(check([null, 'c@example.com'], [])).toEqual(['c was shown with an address afterwards']);
  expect(check([null], ['c'])).toEqual(['c still has a key']);
});
