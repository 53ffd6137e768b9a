import { expect, it, onTestFinished } from 'vitest';
import { builtEntry } from '../support/built.ts';
import { clientOf } from '../support/http.ts';
import { startOtlpReceiver } from '../support/otlp-receiver.ts';
import { startProcess } from '../support/process.ts';
import { freshDatabase } from '../support/service.ts';
import { until } from '../support/until.ts';

it(
  'the built bank exports one deposit as one trace, from HTTP to the projection',
  { timeout: 300_000 },
  async () => {
    const receiver = await startOtlpReceiver();
    const service = await startProcess(await builtEntry(), {
      env: {
        DATABASE_URL: await freshDatabase(),
        OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
        OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      },
    });
    onTestFinished(() => service.stop());
    const api = clientOf(service.url);
    await api.post('/customers', { customerId: 'c', username: 'demo' });
    await api.post('/accounts', { accountId: 'a', customerId: 'c', kind: 'checking' });
    const { headers } = await api.post('/accounts/a/deposits', { amount: 5, note: 'private note' });

    await until(() => {
      const spans = receiver.spans.filter(({ traceId }) => traceId === headers['trace-id']);
      const edges = spans.map(({ name, parentSpanId, attributes }) => [
        spans.find(({ spanId }) => spanId === parentSpanId)?.name,
        name,
        attributes['messaging.consumer.group.name'],
      ]);
      const [request, handler] = [
        'POST /accounts/:accountId/deposits',
        'CommandBus.handle Deposit',
      ];
      expect(edges).toEqual(
        expect.arrayContaining([
          [undefined, request, undefined],
          [request, 'CommandBus.dispatch Deposit', undefined],
          ['CommandBus.dispatch Deposit', handler, undefined],
          [handler, 'Repository.load Account', undefined],
          [handler, 'EventStore.append', undefined],
          [handler, 'EventProcessor.handle MoneyDeposited', 'account-summaries'],
          [handler, 'EventProcessor.handle MoneyDeposited', 'statements'],
        ]),
      );
      expect(edges.filter(([parent]) => !parent)).toHaveLength(1);
    });
    expect(receiver.spans[0].resource['service.name']).toBe('bank');
    expect(receiver.requests.map(({ body }) => body).join()).not.toContain('private note');
  },
);
