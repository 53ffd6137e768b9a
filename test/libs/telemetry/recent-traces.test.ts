import { createLogger, logSinkOf } from '#telemetry/internal';
import { context, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { tracing } from '@opentelemetry/sdk-node';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { RecentTraces } from '../../../libs/telemetry/recent/recent-traces.ts';
import { sparingOldEvents } from '../../../libs/telemetry/recent/sampler.ts';

function keeping(bytes, sampler?) {
  const recent = new RecentTraces(bytes);
  const tracer = new tracing.BasicTracerProvider({ spanProcessors: [recent], sampler }).getTracer(
    'test',
  );
  /** Ends a span in the trace of this number, and gives that trace's id. */
  function add(number, { name = 'Work', size = 0, failed = false, ms = 1 } = {}) {
    const traceId = String(number).padStart(32, 'a');
    const parent = trace.setSpanContext(ROOT_CONTEXT, {
      traceId,
      spanId: 'b'.repeat(16),
      traceFlags: 1,
    });
    const startTime = new Date(2e12 + number);
    const span = tracer.startSpan(
      name,
      { startTime, attributes: { text: 'x'.repeat(size) } },
      parent,
    );
    span.setStatus({ code: failed ? 2 : 0 }).end(new Date(startTime.getTime() + ms));
    return traceId;
  }
  return { recent, tracer, add };
}

it('never holds more than its bytes, whatever comes, and always has the latest', () => {
  const spans = fc.array(
    fc.record({ number: fc.nat(40), size: fc.nat(9000), failed: fc.boolean() }),
    { size: 'large' },
  );
  fc.assert(
    fc.property(spans, fc.constantFrom(1, 5000, 100_000), (given, bytes) => {
      const { recent, add } = keeping(bytes);
      for (const { number, ...span } of given)
        recent.addLog(add(number, span), { text: 'y'.repeat(span.size) });
      const kept = recent.list({ limit: 1000 }).map(({ traceId }) => recent.get(traceId));
      expect(
        2 *
          kept
            .flatMap(({ spans, logs }) => [...spans, ...logs])
            .map((one) => JSON.stringify(one))
            .join('').length,
      ).toBeLessThanOrEqual(bytes);
      expect(recent.bytes).toBeLessThanOrEqual(bytes);
      if (bytes > 1) expect(recent.get(add(99))).toBeDefined();
    }),
    { seed: 1, numRuns: 60 },
  );
});

it('keeps a failed trace through a flood of sound ones, and says what a huge one lacks', () => {
  const { recent, add } = keeping(200_000);
  const [first, failed] = [add(0), add(1, { failed: true })];
  for (let number = 2; number < 2000; number++) add(number);
  expect([recent.get(first), recent.get(failed)?.status]).toEqual([undefined, 'error']);
  const [huge] = Array.from({ length: 100 }, () => add(5000, { size: 100_000 }));
  const { spans, dropped } = recent.get(huge);
  expect([spans.length + dropped, spans[0].attributes.text.length]).toEqual([100, 4097]);
  expect(dropped).toBeGreaterThan(90);
});

it('keeps a trace that is wanted through any flood, and the failure and root of one that is too large', () => {
  const { recent, add } = keeping(200_000);
  const wanted = add(0);
  recent.wants.add((traceId) => traceId === wanted);
  for (let number = 1; number < 2000; number++) add(number, { failed: number % 2 === 0 });
  expect(recent.get(wanted)).toBeDefined();
  for (let count = 0; count < 500; count++) add(5000);
  const large = add(5000, { name: 'The cause', failed: true });
  recent.addLog(large, { level: 'error' });
  expect([recent.get(large).spans.at(-1).name, recent.get(large).logs.length]).toEqual([
    'The cause',
    1,
  ]);
});

it('keeps a log line whose fields are named like the logger’s own', () => {
  const { recent, add } = keeping(200_000);
  const trace_id = add(1);
  createLogger('test', 'info', { write: () => undefined }, logSinkOf({ recent })).error(
    { trace_id, time: '10:30', level: 'gold' },
    'Late.',
  );
  expect(recent.get(trace_id).logs).toMatchObject([
    { level: 'error', text: 'Late.', fields: { time: '10:30', level: 'gold' } },
  ]);
});

it('lists the newest first, by any span’s name, by status and by duration', () => {
  const { recent, add } = keeping(200_000);
  const ids = [
    add(1, { ms: 50 }),
    add(2, { failed: true }),
    add(3, { name: 'EventProcessor.batch rows' }),
  ];
  add(1, { name: 'CommandBus.handle Pay' });
  const found = (filter) =>
    recent.list({ limit: 9, ...filter }).map(({ traceId }) => ids.indexOf(traceId));
  const filters = [
    {},
    { name: 'pay' },
    { status: 'error' },
    { status: 'ok' },
    { minMs: 50 },
    { chores: false },
    { limit: 1 },
  ];
  expect(filters.map(found)).toEqual([[2, 1, 0], [0], [1], [2, 0], [0], [1, 0], [2]]);
});

it('samples few of a replay’s traces, and every other', () => {
  const { tracer } = keeping(1, sparingOldEvents(new tracing.AlwaysOnSampler()));
  const sampled = (name) =>
    Array.from({ length: 1000 }, () => tracer.startSpan(name, {}, context.active())).filter(
      (span) => span.isRecording(),
    ).length;
  expect(sampled('EventProcessor.handle Paid')).toBeLessThan(500);
  expect(sampled('POST /payments')).toBe(1000);
});
