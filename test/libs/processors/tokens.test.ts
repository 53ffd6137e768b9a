import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import * as tokens from '../../../libs/sources/tokens/token.ts';
import {
  evenSegments,
  halvesOf,
  hashOf,
  owns,
  parentOf,
} from '../../../libs/sources/tokens/segment.ts';

const {
  advance,
  covers,
  join,
  lowerBound,
  narrow,
  needOf,
  positionOf,
  replayOf,
  rewind,
  tokenAt,
  upperBound,
} = tokens;
const check = (property) => fc.assert(property, { seed: 4, numRuns: 300 });
const HASHES = [0, 1, 2, 3, 4, 5, 6, 7];
const whole = { id: 0, mask: 0 };

/** A token of the whole segment, whose eighths may each have come to another position. */
const anyToken = fc
  .array(fc.nat(3), { minLength: 8, maxLength: 8 })
  .map((positions) => positions.map((at, id) => tokenAt(at, { id, mask: 7 })).reduce(join));
const positionsOf = ({ shares }) =>
  HASHES.map((hash) => shares.find((one) => owns(one, hash)).position);

describe('the laws of tokens', () => {
  it('covers means at least as far for every sequence', () => {
    check(
      fc.property(anyToken, anyToken, (a, b) => {
        const theirs = positionsOf(b);
        expect(covers(a, b)).toBe(positionsOf(a).every((at, hash) => at >= theirs[hash]));
        expect(covers(a, a)).toBe(true);
      }),
    );
  });

  it.each([
    ['lower', lowerBound, Math.min],
    ['upper', upperBound, Math.max],
  ])('the %s bound is the nearest, commutative, associative and idempotent', (_, bound, pick) => {
    check(
      fc.property(anyToken, anyToken, anyToken, (a, b, c) => {
        const theirs = positionsOf(b);
        expect(positionsOf(bound(a, b))).toEqual(
          positionsOf(a).map((at, hash) => pick(at, theirs[hash])),
        );
        expect(bound(a, b)).toEqual(bound(b, a));
        expect(bound(bound(a, b), c)).toEqual(bound(a, bound(b, c)));
        expect(bound(a, a)).toEqual(a);
      }),
    );
  });

  it('the bounds absorb each other, and enclose both tokens', () => {
    check(
      fc.property(anyToken, anyToken, (a, b) => {
        expect(lowerBound(a, upperBound(a, b))).toEqual(a);
        expect(upperBound(a, lowerBound(a, b))).toEqual(a);
        expect([covers(upperBound(a, b), a), covers(a, lowerBound(a, b))]).toEqual([true, true]);
      }),
    );
  });

  it('a merge undoes a split, and halves that have caught up become one position', () => {
    check(
      fc.property(anyToken, (token) => {
        const [lower, upper] = halvesOf(whole).map((half) => narrow(token, half));
        expect(join(lower, upper)).toEqual(token);
        expect(advance(token, 3)).toEqual(tokenAt(3));
      }),
    );
  });
});

describe('tokens under any order of batches, splits, merges and resets', () => {
  const POSITIONS = Array.from({ length: 12 }, (_, at) => at + 1);
  const eventAt = (position) => ({ position, name: 'ABC'[position % 3], tags: [] });
  const step = fc.oneof(
    {
      weight: 3,
      arbitrary: fc.record({ does: fc.constant('advance'), which: fc.nat(), by: fc.nat(5) }),
    },
    {
      weight: 2,
      arbitrary: fc.record({ does: fc.constantFrom('split', 'merge'), which: fc.nat() }),
    },
    fc.record({
      does: fc.constant('reset'),
      to: fc.nat(12),
      type: fc.constantFrom(undefined, 'A', 'B'),
    }),
  );

  // The model knows nothing of segments: for each sequence, what each event still needs.
  it('owe each sequence just what a list of its events says', () => {
    check(
      fc.property(fc.array(step, { maxLength: 30, size: 'max' }), (steps) => {
        let segments = [{ segment: whole, token: tokenAt(0) }];
        const model = HASHES.map(() => POSITIONS.map((): string | undefined => 'new'));
        for (const { does, which = 0, by, to, type } of steps) {
          const chosen = segments[which % segments.length];
          const { segment, token } = chosen;
          const others = segments.filter((other) => other !== chosen);
          if (does === 'advance') {
            const end = Math.min(12, positionOf(token) + by);
            chosen.token = JSON.parse(JSON.stringify(advance(token, end)));
            for (const hash of HASHES) if (owns(segment, hash)) model[hash].fill(undefined, 0, end);
          } else if (does === 'split' && segment.mask < 7) {
            const halves = halvesOf(segment).map((half) => ({
              segment: half,
              token: narrow(token, half),
            }));
            segments = [...others, ...halves];
          } else if (does === 'merge') {
            const parent = parentOf(segment);
            const twin = others.find(
              (other) => other.segment.mask === segment.mask && owns(parent, other.segment.id),
            );
            if (!twin) continue;
            const merged = { segment: parent, token: join(token, twin.token) };
            segments = [...others.filter((other) => other !== twin), merged];
          } else if (does === 'reset') {
            const criteria = type && [{ types: [type], tags: [] }];
            for (const one of segments) one.token = rewind(one.token, to, { criteria });
            for (const needs of model) {
              POSITIONS.forEach((position, at) => {
                const matches = !type || eventAt(position).name === type;
                needs[at] =
                  position <= to ? undefined : (needs[at] ?? (matches ? 'replayed' : undefined));
              });
            }
          }
          const owed = HASHES.map((hash) => {
            const owners = segments.filter((one) => owns(one.segment, hash));
            expect(owners).toHaveLength(1);
            return POSITIONS.map((position) => needOf(owners[0].token, hash, eventAt(position)));
          });
          expect(owed).toEqual(model);
        }
        for (const { token } of segments) expect(replayOf(advance(token, 12))).toBeUndefined();
      }),
    );
  });
});

describe('routing', () => {
  it('gives every sequence one segment, for any number of segments', () => {
    check(
      fc.property(fc.integer({ min: 1, max: 256 }), fc.string(), (count, sequence) => {
        const segments = evenSegments(count);
        expect(segments).toHaveLength(count);
        expect(segments.filter((one) => owns(one, hashOf(sequence)))).toHaveLength(1);
      }),
    );
  });

  it('keeps the hash that stored tokens depend on', () => {
    expect(['', 'account:1', 'ключ'].map(hashOf)).toEqual([1572119809, 2205518090, 3990667924]);
  });
});
