import fc from 'fast-check';
import { Histogram, Registry } from 'prom-client';
import { expect, it } from 'vitest';
import { Metrics } from '#telemetry/internal';

const BOUNDS = [1, 2, 5];

// The order of a sample's labels means nothing.
const samplesOf = (text) =>
  text
    .split('\n')
    .filter((line) => line.includes('sizes'))
    .map((line) => line.replace(/\{(.*)\}/, (_, labels) => labels.split(',').sort().join()))
    .sort();

it('gives the samples that prom-client’s own histogram would', async () => {
  const labels = fc.record({ a: fc.constantFrom('x', 'y"\n'), b: fc.constantFrom('x', 'z') });
  const observations = fc.array(fc.tuple(labels, fc.integer({ min: -1, max: 7 })));
  const agree = fc.asyncProperty(observations, async (all) => {
    const metrics = new Metrics('test');
    const observe = metrics.histogram('sizes', 'Sizes.', ['a', 'b'], BOUNDS);
    const registry = new Registry();
    registry.setDefaultLabels({ service: 'test' });
    const options = { name: 'sizes', help: 'Sizes.', labelNames: ['a', 'b'], buckets: BOUNDS };
    const theirs = new Histogram({ ...options, registers: [registry] });
    for (const [given, value] of all) {
      observe(given, value);
      theirs.observe(given, value);
    }
    expect(samplesOf(await metrics.scrape())).toEqual(samplesOf(await registry.metrics()));
  });
  await fc.assert(agree, { seed: 1, numRuns: 50 });
});
