import { expect, test } from 'vitest';
import { buildGraph } from '../../apps/console/flow/graph.ts';
import { by, logOf, outline } from './fixtures.ts';

const placed = { type: 'Placed', metadata: by('Place') };
const afterPlaced = { correlationId: 'Place', triggerId: 'Placed' };
const step = (sagaStep, sagaId = 's1') => ({ ...afterPlaced, saga: 'orders', sagaId, sagaStep });
const draw = (...events) => outline(buildGraph(logOf(...events).toReversed()));

test('the events of one command share it, in the order of the log', () => {
  expect(draw(placed, { type: 'Priced', metadata: by('Place') })).toEqual([
    'command Place',
    '  event Placed',
    '  event Priced',
  ]);
});

test('what an event handler sends or publishes is under its event', () => {
  expect(
    draw(
      placed,
      { type: 'Billed', metadata: by('Bill', afterPlaced) },
      { type: 'Noted', metadata: by('Placed', afterPlaced) },
    ),
  ).toEqual([
    'command Place',
    '  event Placed',
    '    command Bill',
    '      event Billed',
    '    event Noted',
  ]);
});

test('a step on a reply is under the command that was answered', () => {
  expect(
    draw(
      placed,
      { type: 'Reserved', metadata: by('Reserve', step('Placed')) },
      { type: 'Packed', metadata: by('Pack', step('Reserve')) },
      { type: 'Billed', metadata: by('Bill', step('Reserve')) },
    ).slice(2),
  ).toEqual([
    '    step Placed',
    '      command Reserve',
    '        event Reserved',
    '        step Reserve',
    '          command Pack',
    '            event Packed',
    '          command Bill',
    '            event Billed',
  ]);
});

test('a deadline or a refused command is drawn from the name of its step', () => {
  expect(draw(placed, { type: 'Expired', metadata: by('Expire', step('Due')) }).slice(2)).toEqual([
    '    unstored Due',
    '      step Due',
    '        command Expire',
    '          event Expired',
  ]);
});

test('two sagas that handle one event have a step each', () => {
  const lines = draw(
    placed,
    { type: 'Reserved', metadata: by('Reserve', step('Placed', 's1')) },
    { type: 'Billed', metadata: by('Bill', step('Placed', 's2')) },
  );
  expect(lines.filter((line) => line === '    step Placed')).toHaveLength(2);
});

test('a step finds an event that an upcaster has renamed', () => {
  const renamed = { ...placed, upcast: [{ type: 'Ordered', version: 2, payload: {} }] };
  const lines = draw(renamed, { type: 'Billed', metadata: by('Bill', step('Ordered')) });
  expect(lines[2]).toBe('    step Ordered');
});

test('a nested command is under the one that began the chain, even if it stored first', () => {
  expect(
    draw({ type: 'Checked', metadata: by('Check', { correlationId: 'Place' }) }, placed),
  ).toEqual(['command Place', '  event Placed', '  command Check', '    event Checked']);
});

test('an event with no metadata stands alone', () => {
  expect(draw({ type: 'Imported' })).toEqual(['event Imported']);
});
