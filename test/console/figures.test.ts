import { expect, test } from 'vitest';
import { traceOf, traceUrlOf } from '../../apps/console/traces/address.ts';
import { mostTelling, rowsOf } from '../../apps/console/traces/rows.ts';
import { ceilingOf, lineOf, rateOf, record } from '../../apps/console/processors/history.ts';
import { replayProgress } from '../../apps/console/processors/segments.ts';
import { formatRelative } from '../../apps/console/ui/format.ts';

const sample = (seconds, lag = 0, head = 0) => ({
  at: seconds * 1000,
  head,
  lags: new Map([['p', lag]]),
});

test('the history keeps two minutes', () => {
  expect(record([sample(0), sample(1)], sample(121))).toEqual([sample(1), sample(121)]);
});

test('a line is broken where nothing was sampled', () => {
  const history = [sample(0, 0), sample(3, 5), sample(120, 10)];
  expect(lineOf(history, 'p', 10)).toBe('M0.0 100.0L2.5 50.0M100.0 0.0');
  expect(lineOf(history, 'unknown', 10)).toBe('');
});

test.each([
  [0, 10],
  [10, 10],
  [11, 20],
  [450, 600],
  [801, 1000],
  [1_000_001, 2_000_000],
])('a lag of %i has an axis up to %i', (lag, ceiling) =>
  expect(ceilingOf([sample(0, lag)])).toBe(ceiling),
);

test('the rate is that of the last ten seconds, and never negative', () => {
  expect(rateOf([sample(0, 0, 0), sample(20, 0, 1000), sample(24, 0, 1020)])).toBe(5);
  expect(rateOf([sample(0, 0, 50), sample(1, 0, 10)])).toBe(0);
  expect(rateOf([sample(0)])).toBeUndefined();
  expect(rateOf([])).toBeUndefined();
});

test('each segment counts in a replay by its share', () => {
  const done = { mask: 1, position: 100, replayUntil: null };
  const quarter = (position) => ({ mask: 3, position, replayUntil: 100 });
  expect(replayProgress([done, quarter(0), quarter(50)])).toBe(0.625);
  expect(replayProgress([done, done])).toBeUndefined();
});

test.each([
  [-90_000, '1 min ago'],
  [400, 'now'],
  [7_200_000, 'in 2 h'],
])('a time %i ms from now reads %s', (ms, text) =>
  expect(formatRelative(new Date(ms).toISOString(), 0)).toBe(text),
);

test('a trace is looked for here, or else in Jaeger if that is a web address and spans are sent', () => {
  const id = 'ab'.repeat(16);
  const sampled = (flags) => traceOf(`00-${id}-${'cd'.repeat(8)}-${flags}`).sampled;
  expect([sampled('03'), sampled('02'), traceOf('not a traceparent')]).toEqual([
    true,
    false,
    undefined,
  ]);
  const urlWith = (JAEGER_URL, more) =>
    traceUrlOf(id, { tracing: 'exporting', settings: { JAEGER_URL }, ...more });
  expect(urlWith('https://jaeger.test/')).toBe(`https://jaeger.test/trace/${id}`);
  expect(urlWith('https://jaeger.test/', { keepsTraces: true })).toBe(`#/trace?id=${id}`);
  expect(urlWith('https://jaeger.test/', { tracing: 'in-memory' })).toBeUndefined();
  expect(urlWith('[hidden]')).toBeUndefined();
});

test('a waterfall puts each span beneath its parent, and opens where a failure began', () => {
  const span = (spanId, parentSpanId, startMs, status = 'error') => ({
    spanId,
    parentSpanId,
    startMs,
    durationMs: 2,
    status,
  });
  const rows = rowsOf([
    span('late', 'root', 8, 'ok'),
    span('stray', 'absent', 1, 'ok'),
    span('deep', 'early', 8),
    span('early', 'root', 2),
    span('root', null, 0),
  ]);
  expect(rows.map(({ span, depth, left }) => [span.spanId, depth, left])).toEqual([
    ['root', 0, 0],
    ['early', 1, 20],
    ['deep', 2, 80],
    ['late', 1, 80],
    ['stray', 0, 10],
  ]);
  expect(mostTelling(rows).spanId).toBe('deep');
});
