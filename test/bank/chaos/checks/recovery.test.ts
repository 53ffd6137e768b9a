import { expect, test } from 'vitest';
import { checkRecoveries, describeRecoveries, Movement } from './recovery.ts';

/** Each sample gives, by processor, the positions of its lowest and highest segments. The head is 100. */
function moved(...samples) {
  const movement = new Movement();
  return samples.map((sample) => {
    const processors = Object.entries(sample).map(([name, [lowest, highest]]) => {
      return { name, lowest, highest };
    });
    return movement.add({ head: 100, processors });
  });
}

test('a processor has moved when its slowest segment passes where its furthest was', () => {
  expect(moved({ p: [1, 5] }, { p: [5, 9] }, { p: [6, 9] })).toEqual([false, false, true]);
});

test('a processor at the head has no need to move, and does not excuse another', () => {
  expect(moved({ p: [100, 100] })).toEqual([true]);
  expect(moved({ p: [100, 100], q: [1, 1] })).toEqual([false]);
});

test('a replay counts as movement, and its reset does not', () => {
  expect(moved({ p: [50, 50] }, { p: [0, 0] }, { p: [3, 4] })).toEqual([false, false, true]);
});

test('either table of a projection will do', () => {
  expect(moved({ p: [1, 1], 'p@2': [1, 1] }, { p: [1, 1], 'p@2': [2, 2] })).toEqual([false, true]);
});

test('the report has the median and the worst, and the check fails only past the limit', () => {
  const recoveries = [
    { after: 'one', commandsMs: 10, processorsMs: 59_000 },
    { after: 'two', commandsMs: 900, processorsMs: Infinity },
    { after: 'three', commandsMs: 20, processorsMs: 100 },
  ];
  expect(describeRecoveries(recoveries)).toBe(
    'commands succeed: median 20 ms, worst 900 ms; processors move: median 59000 ms, worst over 60000 ms',
  );
  expect(checkRecoveries(recoveries)).toEqual(['a processor had not moved 60 s after two']);
  expect(checkRecoveries([{ after: 'it', commandsMs: 61_000, processorsMs: 1 }])).toEqual([
    'no command had succeeded 60 s after it',
  ]);
});
