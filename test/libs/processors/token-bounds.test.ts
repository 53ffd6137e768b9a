import { covers, lowerBound, upperBound } from '#processors';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  alsoHandled,
  handledByAll,
  replayEnded,
  rewoundTo,
} from '../../../libs/sources/tokens/marked-token.ts';
import { halvesOf, wholeSegment } from '../../../libs/sources/tokens/segment.ts';
import { join, narrow, needOf, tokenAt } from '../../../libs/sources/tokens/token.ts';

// A table of 24 rows. The model of a token is the set of the ids of those that it has handled.
const IDS = Array.from({ length: 24 }, (_, at) => at + 1);
const subset = fc.subarray(IDS);
const timeOf = (id) => Math.ceil(id / 2);

const kinds = {
  'gap-aware': {
    recordOf: (id) => ({ id: String(id), position: id }),
    tokens: subset.map((handled) => {
      const highest = Math.max(0, ...handled);
      const gaps = IDS.filter((id) => id < highest && !handled.includes(id)).map((id) => [id, 0]);
      return { handled, token: { ...tokenAt(highest), mark: { highest, gaps } } };
    }),
  },
  // Two rows share each time. Those before the window count as handled, since none will be delivered.
  'look-back': {
    recordOf: (id) => ({ id: String(id), position: timeOf(id) }),
    tokens: fc.tuple(subset, fc.nat(12)).map(([met, windowMs]) => {
      const latestMs = Math.max(0, ...met.map(timeOf));
      const fromMs = latestMs - windowMs;
      const seen = met.filter((id) => timeOf(id) >= fromMs).map((id) => [String(id), timeOf(id)]);
      const handled = IDS.filter((id) => timeOf(id) < fromMs || met.includes(id));
      return { handled, token: { ...tokenAt(latestMs), mark: { latestMs, fromMs, seen } } };
    }),
  },
};

describe.each(Object.entries(kinds))('%s tokens', (_, { recordOf, tokens }) => {
  const idsThat = (need, token, hash = 0) =>
    IDS.filter((id) => needOf(token, hash, { ...recordOf(id), name: '', tags: [] }) === need);
  const handledBy = (token, hash) => idsThat(undefined, token, hash);
  const forAll = (check) =>
    fc.assert(fc.property(tokens, tokens, tokens, check), { seed: 16, numRuns: 500 });
  const both = (a, b) => IDS.filter((id) => a.includes(id) && b.includes(id));
  const either = (a, b) => IDS.filter((id) => a.includes(id) || b.includes(id));

  it('have the intersection as their lower bound, and the union as their upper', () => {
    forAll((a, b, c) => {
      const [lower, upper] = [lowerBound(a.token, b.token), upperBound(a.token, b.token)];
      expect(handledBy(lower)).toEqual(both(a.handled, b.handled));
      expect(handledBy(upper)).toEqual(either(a.handled, b.handled));
      expect(handledBy(upperBound(lower, c.token))).toEqual(
        either(both(a.handled, b.handled), c.handled),
      );
      expect(handledBy(lowerBound(upper, c.token))).toEqual(
        both(either(a.handled, b.handled), c.handled),
      );
      for (const { token } of [a, b])
        expect([covers(token, lower), covers(upper, token)]).toEqual([true, true]);
    });
  });

  it('cover another only if they have handled all that it has', () => {
    forAll((a, b) => {
      const isSuperset = b.handled.every((id) => a.handled.includes(id));
      if (!isSuperset) expect(covers(a.token, b.token)).toBe(false);
      expect(covers(a.token, a.token)).toBe(true);
    });
  });

  it('keep what each half has handled through a merge, and become one again when level', () => {
    const [even, odd] = halvesOf(wholeSegment);
    forAll((a, b, c) => {
      const merged = join(narrow(a.token, even), narrow(b.token, odd));
      expect([handledBy(merged, 0), handledBy(merged, 1)]).toEqual([a.handled, b.handled]);
      const further = alsoHandled(merged, handledByAll(c.token));
      expect(handledBy(further, 1)).toEqual(either(b.handled, c.handled));
      expect(alsoHandled(merged, handledByAll(upperBound(a.token, b.token))).shares).toHaveLength(
        1,
      );
    });
  });

  it('replay just what they had handled, and then have handled it again', () => {
    forAll((a, to) => {
      fc.pre(to.token.shares[0].position < a.token.shares[0].position);
      const rewound = rewoundTo(a.token, handledByAll(to.token));
      expect(idsThat('replayed', rewound)).toEqual(
        a.handled.filter((id) => !to.handled.includes(id)),
      );
      expect(idsThat('new', rewound)).toEqual(IDS.filter((id) => !a.handled.includes(id)));
      expect(handledBy(replayEnded(rewound))).toEqual(a.handled);
    });
  });
});

it('bounds look-back tokens of format version 1, which do not say where their window starts', () => {
  const tokenOf = (latestMs, ...seen) => ({ ...tokenAt(latestMs), mark: { latestMs, seen } });
  const [a, b] = [tokenOf(20, ['x', 15], ['y', 20]), tokenOf(22, ['y', 20], ['z', 22])];
  expect(lowerBound(a, b)).toEqual(tokenOf(20, ['y', 20]));
  expect(upperBound(a, b)).toEqual(tokenOf(22, ['x', 15], ['y', 20], ['z', 22]));
});
