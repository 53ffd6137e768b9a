import fc from 'fast-check';
import { expect, test } from 'vitest';
import { buildGraph } from '../../apps/console/flow/graph.ts';
import { layOut, lineageOf, NODE } from '../../apps/console/flow/layout.ts';
import { by, logOf } from './fixtures.ts';

// So few names that they collide, and refer to themselves, to later events and to nothing.
const name = fc.constantFrom('e0', 'e1', 'e2', 'e3', 'c0', 'c1', 'c2', undefined);
const keys = [
  'correlationId',
  'causationId',
  'causedBy',
  'triggerId',
  'saga',
  'sagaId',
  'sagaStep',
];
const anyLog = fc
  .array(fc.record(Object.fromEntries(keys.map((key) => [key, name]))), { maxLength: 25 })
  .map((all) => logOf(...all.map((metadata, index) => ({ type: `e${index}`, metadata }))));
const holds = (check) =>
  fc.assert(
    fc.property(anyLog, (log) => check(layOut(buildGraph(log)), log)),
    { seed: 1, numRuns: 300 },
  );

test('each event is drawn once, whatever its metadata says', () => {
  holds(({ nodes }, log) => {
    const drawn = nodes.filter(({ node }) => node.kind === 'event').map(({ node }) => node.name);
    expect(drawn.sort()).toEqual(log.map(({ type }) => type).sort());
  });
});

test('nodes are inside the drawing, below their causes, and clear of each other', () => {
  holds(({ nodes, width, height }) => {
    for (const [index, { x, y, parent }] of nodes.entries()) {
      const earlier = nodes.slice(0, index);
      expect(x >= 0 && x + NODE.width <= width && y + NODE.height <= height).toBe(true);
      if (parent) expect(earlier.find(({ node }) => node === parent).y).toBeLessThan(y);
      const touches = (other) =>
        Math.abs(other.x - x) < NODE.width && Math.abs(other.y - y) < NODE.height;
      expect(earlier.some(touches)).toBe(false);
    }
  });
});

const sentBy = (sagaId, correlationId, event) => ({
  ...{ saga: 'orders', sagaId, correlationId },
  ...{ sagaStep: event, triggerId: event },
});
const twoChains = (secondSaga) =>
  layOut(
    buildGraph(
      logOf(
        { type: 'Placed', metadata: by('Place') },
        { type: 'Priced', metadata: by('Place') },
        { type: 'Reserved', metadata: by('Reserve', sentBy('s1', 'Place', 'Placed')) },
        { type: 'Paid', metadata: by('Pay') },
        { type: 'Shipped', metadata: by('Ship', sentBy(secondSaga, 'Pay', 'Paid')) },
      ),
    ),
  );

test('two chains are joined only by the same saga', () => {
  const joins = ({ edges }) => edges.filter(({ kind }) => kind === 'saga').map(({ to }) => to.name);
  expect(joins(twoChains('s1'))).toEqual(['Paid']);
  expect(joins(twoChains('s2'))).toEqual([]);
});

test('a lineage has causes and effects, but no siblings', () => {
  const drawing = twoChains('s1');
  const { node } = drawing.nodes.find(({ node }) => node.id === 'event Placed');
  expect([...lineageOf(drawing, node)].map(({ kind, name }) => `${kind} ${name}`).sort()).toEqual([
    'command Place',
    'command Reserve',
    'event Placed',
    'event Reserved',
    'step Placed',
  ]);
});
