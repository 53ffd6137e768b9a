import { SpanStatusCode } from '@opentelemetry/api';
import { expect, it } from 'vitest';
import { Fill } from './fixtures/pantry.ts';
import { ended, exportedText, named, spanNamed, startTraced } from './fixtures/recorder.ts';

const REQUEST = 'POST /jars/:jar/fills';
const failed = () => ended.filter(({ status }) => status.code === SpanStatusCode.ERROR);

it('marks the spans of a bug as errors', async () => {
  const { api } = await startTraced();
  await api.post('/jars/salt/fills', { note: 'bug' });
  await spanNamed(REQUEST);
  expect(failed().map(({ name, attributes }) => [name, attributes['error.type']])).toEqual([
    ['CommandBus.handle Fill', 'TypeError'],
    ['CommandBus.dispatch Fill', 'TypeError'],
    [REQUEST, 'TypeError'],
  ]);
});

it('gives the spans of a rejection its code, and no error', async () => {
  const { api } = await startTraced();
  await api.post('/jars/salt/fills', { note: 'too much' });
  expect((await spanNamed(REQUEST)).attributes['http.response.status_code']).toBe(422);
  for (const name of ['CommandBus.handle Fill', 'CommandBus.dispatch Fill']) {
    expect(named(name)[0].attributes['myelin.refusal.code']).toBe('jar-full');
  }
  expect(failed()).toEqual([]);
});

it('shows a race that was lost and tried again, without an error', async () => {
  const rival = await startTraced();
  let tries = 0;
  const onFill = () => tries++ === 0 && rival.commands.send(Fill({ jar: 'salt' }));
  const { api, telemetry } = await startTraced({ onFill }, { DATABASE_URL: rival.databaseUrl });
  expect((await api.post('/jars/salt/fills', {})).status).toBeLessThan(300);
  const conflicts = named('EventStore.append').map((it) => it.attributes['myelin.conflict']);
  expect(conflicts).toEqual([undefined, true, undefined]);
  expect(failed()).toEqual([]);
  const text = await telemetry.metrics.scrape();
  expect(text).toContain('myelin_command_conflicts_total{command="Fill",service="test"} 1');
  expect(text).toContain('myelin_command_retries_total{command="Fill",service="test"} 1');
});

async function sendSecrets(env) {
  const { commands } = await startTraced({}, env);
  const metadata = { tenant: 'secret-tenant', user: 'secret-user' };
  for (const note of ['secret-note', 'bug secret-bug', 'cast secret-sql']) {
    await commands.dispatch(Fill({ jar: 'secret-jar', note }, metadata)).catch(() => undefined);
  }
  await spanNamed('EventProcessor.handle Filled');
  return [...new Set(exportedText().match(/secret-[a-z]+/g))].sort();
}

it('keeps payloads and metadata out of spans, also where an error quotes them', async () => {
  expect(await sendSecrets({})).toEqual([]);
  expect(failed().map(({ attributes }) => attributes['error.type'])).toContain('22P02');
});

it('lets in only the metadata that is named', async () => {
  expect(await sendSecrets({ TRACE_METADATA: 'tenant' })).toEqual(['secret-tenant']);
});

it('lets in payloads, and the messages of errors, when allowed', async () => {
  const secrets = await sendSecrets({ TRACE_PAYLOADS: 'true' });
  expect(secrets).toEqual(['secret-bug', 'secret-jar', 'secret-note', 'secret-sql']);
  expect(failed()[0].status.message).toBe('Cannot take bug secret-bug');
});
