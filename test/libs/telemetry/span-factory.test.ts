import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { describe, expect, it, vi } from 'vitest';
import { FrameworkError, unavailable } from '#messaging/internal';
import {
  isTraceparent,
  noSpan,
  noSpans,
  OtelSpanFactory,
  unsampledTrace,
} from '#telemetry/internal';
import { Fill, Full } from './fixtures/pantry.ts';
import { ended, exportedText, named, pathOf, traceOf } from './fixtures/recorder.ts';

const TRACE = '0af7651916cd43dd8448eb211c80319c';
const caller = { traceparent: `00-${TRACE}-b7ad6b7169203331-01`, tracestate: 'vendor=abc' };
const fill = (metadata = {}) => Fill({ jar: 'salt' }, metadata);

describe('the OpenTelemetry factory', () => {
  const spans = new OtelSpanFactory();

  it('chains dispatch, handler and step through metadata, by the messaging conventions', () => {
    const command = fill({ ...caller, correlationId: 'chain' });
    const dispatch = spans.dispatch('Bus.send', command);
    const handler = spans.handler('Bus.handle', dispatch.propagate(command));
    spans.internal(() => 'Step.take', handler.propagate(command).metadata).end();
    handler.end();
    dispatch.end();

    expect(pathOf(ended[0])).toEqual(['Bus.send Fill', 'Bus.handle Fill', 'Step.take']);
    expect(ended.map(traceOf)).toEqual([TRACE, TRACE, TRACE]);
    const { INTERNAL, CONSUMER, PRODUCER } = SpanKind;
    expect(ended.map(({ kind }) => kind)).toEqual([INTERNAL, CONSUMER, PRODUCER]);
    expect(ended[2].attributes).toEqual({
      'messaging.system.name': 'myelin',
      'messaging.system': 'myelin',
      'messaging.operation.type': 'send',
      'messaging.operation.name': 'send',
      'messaging.destination.name': 'Fill',
      'messaging.message.id': command.id,
      'messaging.message.conversation_id': 'chain',
    });
    expect(ended[1].attributes['messaging.operation.type']).toBe('process');
    expect(handler.context.tracestate).toBe('vendor=abc');
  });

  it('starts a linked trace, which leaves the old tracestate behind', () => {
    const other = unsampledTrace();
    const span = spans.handler('Bus.handle', fill(caller), { linked: true, links: [other, {}] });
    const { metadata } = span.propagate(fill({ ...caller, tenant: 'a' }));
    span.end();
    expect(metadata).toStrictEqual({ traceparent: span.context.traceparent, tenant: 'a' });
    expect(traceOf(ended[0])).not.toBe(TRACE);
    const links = ended[0].links.map(({ context }) => context.traceId);
    expect(links).toEqual([TRACE, other.traceparent.slice(3, 35)]);
  });

  it('makes no link to the trace that a span is in', () => {
    spans.internal('Step.take', caller, { links: [caller] }).end();
    expect(ended[0].links).toEqual([]);
  });

  it('is the parent of other instrumentation and of a bare dispatch, but not of a root', async () => {
    await spans.root('Outer.run').around(async () => {
      await Promise.resolve();
      trace.getTracer('other').startSpan('foreign').end();
      spans.dispatch('Bus.send', fill()).end();
      spans.root('Chore.run').end();
    });
    expect(ended.map(pathOf)).toEqual([
      ['Outer.run', 'foreign'],
      ['Outer.run', 'Bus.send Fill'],
      ['Chore.run'],
      ['Outer.run'],
    ]);
  });

  it('computes no name for a step without a trace, and no attribute for an unsampled one', () => {
    const [own, compute] = [new OtelSpanFactory(), vi.fn()];
    own.addAttributeProvider(compute);
    expect(own.internal(compute, { traceparent: 'junk' })).toBe(noSpan);
    const span = own.handler('Bus.handle', fill(unsampledTrace()), { attributes: compute });
    span.end();
    expect(span.sampledTraceId).toBeUndefined();
    expect(span.context.traceparent).toMatch(/-00$/);
    expect(compute).not.toHaveBeenCalled();
    expect(ended).toEqual([]);
  });

  it('asks providers until they are unregistered, and survives one that throws', () => {
    const own = new OtelSpanFactory();
    own.addAttributeProvider(() => JSON.parse('secret'));
    const unregister = own.addAttributeProvider(({ payload }) => ({ jar: payload.jar }));
    own.dispatch('Bus.send', fill()).end();
    unregister();
    own.dispatch('Bus.send', fill()).end();
    expect(ended.map(({ attributes }) => attributes.jar)).toEqual(['salt', undefined]);
    expect(ended[0].attributes['myelin.attribute_provider.error']).toBe('SyntaxError');
  });

  it.each([
    [Full(), { 'myelin.refusal.code': 'jar-full' }, SpanStatusCode.UNSET],
    [
      new FrameworkError('not-found', 'No.'),
      { 'myelin.refusal.code': 'not-found' },
      SpanStatusCode.UNSET,
    ],
    [unavailable('cancelled', 'Gone.'), { 'myelin.cancelled': true }, SpanStatusCode.UNSET],
    [
      new FrameworkError('concurrency-conflict', 'Lost.'),
      { 'error.type': 'concurrency-conflict' },
      SpanStatusCode.ERROR,
    ],
    [new RangeError('Bug.'), { 'error.type': 'RangeError' }, SpanStatusCode.ERROR],
    ['text', { 'error.type': 'string' }, SpanStatusCode.ERROR],
  ])('ends a handler that throws %s with %o', async (error, attributes, code) => {
    const throwing = () => {
      throw error;
    };
    expect(() => spans.handler('Bus.handle', fill()).around(throwing)).toThrow();
    await expect(spans.handler('Bus.handle', fill()).around(async () => throwing())).rejects.toBe(
      error,
    );
    const expected = { attributes, status: { code } };
    expect(named('Bus.handle Fill')).toMatchObject([expected, expected]);
  });

  it('keeps where a bug happened but not its message, even one that looks like a stack', () => {
    spans.root('Chore.run').end(new Error('secret\n    at secret (secret.ts:1:1)'));
    expect(ended[0].events[0].attributes['exception.stacktrace']).toContain('span-factory.test.ts');
    expect(exportedText()).not.toContain('secret');
  });
});

it('the no-op factory computes nothing and copies nothing', () => {
  const [command, compute] = [fill(caller), vi.fn()];
  const options = { attributes: compute };
  noSpans.addAttributeProvider(compute);
  const made = [
    noSpans.root(compute, options),
    noSpans.incoming(compute, caller, options),
    noSpans.internal(compute, caller, options),
    noSpans.dispatch('Bus.send', command, options),
    noSpans.handler('Bus.handle', command, options),
  ];
  expect(new Set(made)).toEqual(new Set([noSpan]));
  expect(noSpan.propagate(command)).toBe(command);
  expect(noSpan.around(() => 7)).toBe(7);
  expect(compute).not.toHaveBeenCalled();
});

it.each([
  `00-${'0'.repeat(32)}-b7ad6b7169203331-01`,
  `00-${TRACE}-${'0'.repeat(16)}-01`,
  `ff-${TRACE}-b7ad6b7169203331-01`,
  caller.traceparent.toUpperCase(),
  `${caller.traceparent}\n`,
])('%j is no traceparent', (text) => expect(isTraceparent(text)).toBe(false));
