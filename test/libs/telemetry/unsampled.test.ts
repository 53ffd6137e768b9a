import { context, propagation, trace } from '@opentelemetry/api';
import { OtelSpanFactory, unsampledTrace } from '#telemetry/internal';
import { expect, it, onTestFinished, vi } from 'vitest';
import { clientOf } from '../../support/http.ts';
import { startOtlpReceiver } from '../../support/otlp-receiver.ts';
import { startProcess } from '../../support/process.ts';
import { freshDatabase } from '../../support/service.ts';
import { Fill } from './fixtures/pantry.ts';
import { ended } from './fixtures/recorder.ts';

function factory() {
  const tracer = trace.getTracer('test');
  const startSpan = vi.fn(tracer.startSpan.bind(tracer));
  const spans = Object.assign(new OtelSpanFactory({ startSpan }), { samplesByParent: true });
  return { spans, startSpan };
}

it('asks the SDK for no span of an unsampled trace, and passes its context on', () => {
  const { spans, startSpan } = factory();
  const parent = { ...unsampledTrace(), tracestate: 'vendor=abc', baggage: 'tenant=a' };
  const command = Fill({ jar: 'salt' }, parent);
  for (const span of [
    spans.dispatch('Bus.send', command),
    spans.handler('Bus.handle', command),
    spans.internal('Step.take', command.metadata),
  ]) {
    expect(span.context).toEqual(parent);
    expect(span.propagate(command).metadata).toEqual(parent);
    expect(span.propagate(Fill({ jar: 'salt' }, { own: 'b' })).metadata).toEqual({
      ...parent,
      own: 'b',
    });
  }
  expect(startSpan).not.toHaveBeenCalled();
});

it('keeps a handler’s own spans unsampled too, even inside a sampled batch', () => {
  const { spans } = factory();
  const command = Fill({ jar: 'salt' }, { ...unsampledTrace(), baggage: 'tenant=a' });
  const tenant = spans.root('Batch.run').around(() =>
    spans.handler('Bus.handle', command).around(() => {
      trace.getTracer('other').startSpan('foreign').end();
      return propagation.getBaggage(context.active()).getEntry('tenant').value;
    }),
  );
  expect(tenant).toBe('a');
  expect(ended.map(({ name }) => name)).toEqual(['Batch.run']);
});

it('still samples a linked trace by itself', () => {
  factory()
    .spans.handler('Bus.handle', Fill({ jar: 'salt' }, unsampledTrace()), { linked: true })
    .end();
  expect(ended.map(({ name }) => name)).toEqual(['Bus.handle Fill']);
});

it.each([
  ['parentbased_always_on', false],
  ['always_on', true],
])('lets the sampler %s decide on an unsampled parent: %s', async (sampler, isSampled) => {
  const receiver = await startOtlpReceiver();
  const service = await startProcess('test/libs/telemetry/fixtures/main.ts', {
    env: {
      DATABASE_URL: await freshDatabase(),
      OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      OTEL_TRACES_SAMPLER: sampler,
    },
  });
  onTestFinished(() => service.stop());
  const { headers } = await clientOf(service.url).post('/jars/salt/fills', {}, unsampledTrace());
  await service.stop();
  const names = receiver.spans.flatMap(({ traceId, name }) =>
    traceId === headers['trace-id'] ? name : [],
  );
  expect(names.includes('CommandBus.handle Fill')).toBe(isSampled);
});
