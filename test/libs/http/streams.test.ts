import { route } from '#http';
import { defineQuery, FrameworkError } from '#messaging';
import { answerMany } from '#queries';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { sendBare } from '../../support/socket.ts';
import { openEvents, openLines } from '../../support/streams.ts';
import { until } from '../../support/until.ts';
import { counterService, GetCounter } from '../queries/fixtures/counters.ts';
import {
  after,
  emitting,
  latch,
  range,
  retime,
  subscribersOf,
} from '../queries/fixtures/helpers.ts';

const Rows = defineQuery('Rows', { schema: z.object({}), result: z.string() });

async function start(rows = () => [], env = {}) {
  const feature = { queries: [answerMany(Rows, rows)], routes: [route.list('GET /rows', Rows)] };
  const service = await startTestService(counterService(feature), { env });
  await service.api.get('/counters/a', after(await service.api.post('/counters', { id: 'a' })));
  return service;
}

function endless() {
  const state = { made: 0, freed: 0 };
  function* rows() {
    try {
      for (; ; state.made++) yield 'x'.repeat(10_000);
    } finally {
      state.freed++;
    }
  }
  return { state, rows };
}

it('gives up the queries of a client that leaves, and no others', async () => {
  const signals = [];
  const done = latch();
  const { url, api } = await start(async (_, { signal }) => {
    if (signals.push(signal) > 1) await done.opened;
    return ['a'];
  });
  const request = 'GET /rows HTTP/1.1\r\nhost: test\r\n\r\n';
  const leaver = await sendBare(url, request);
  await leaver.answer();
  leaver.socket.write(request.repeat(2));
  await until(() => signals.length === 3);
  const staying = api.get('/rows');
  await until(() => signals.length === 4);
  leaver.socket.destroy();
  await until(() =>
    expect(signals.map(({ aborted }) => aborted)).toEqual([false, true, true, false]),
  );
  done.open();
  expect((await staying).body).toEqual({ items: ['a'] });
});

describe('NDJSON', () => {
  it('is a line for each row, and plain JSON unless it is asked for', async () => {
    const { url, api } = await start(() => ['a\nb', 'c']);
    const client = await openLines(`${url}/rows`);
    expect(await client.ended).toBe('complete');
    expect(client.text).toBe('"a\\nb"\n"c"\n');
    expect(client.response.headers).toMatchObject({
      'content-type': 'application/x-ndjson',
      vary: 'Accept',
    });
    const refusing = { accept: 'application/x-ndjson;q=0, */*' };
    expect((await api.get('/rows', refusing)).body).toEqual({ items: ['a\nb', 'c'] });
  });

  it('has a status for a failure before the first row', async () => {
    const { url } = await start(() => Promise.reject(new FrameworkError('not-found', 'No rows.')));
    expect((await openLines(`${url}/rows`)).response.statusCode).toBe(404);
  });

  it('sends rows as they come, and cannot pass a later failure off as the end', async () => {
    const seen = latch();
    const { url } = await start(async function* () {
      yield 'a';
      await seen.opened;
      throw new Error('A secret.');
    });
    const client = await openLines(`${url}/rows`);
    await until(() => client.text === '"a"\n');
    seen.open();
    expect(await client.ended).toBe('cut');
    expect(JSON.parse(client.text.split('\n')[1])).toMatchObject({
      error: { code: 'internal-error' },
    });
    expect(client.text).not.toContain('secret');
  });

  it('stops when the client leaves', async () => {
    const { state, rows } = endless();
    const { url } = await start(rows);
    (await openLines(`${url}/rows`)).response.destroy();
    await until(() => state.freed === 1);
  });

  it('makes no more than the sockets hold for a client that has stopped reading, then drops it', async () => {
    const { state, rows } = endless();
    const { url } = await start(rows);
    retime('setTimeout', 15_000, 300);
    const client = await openLines(`${url}/rows`);
    client.response.pause();
    await until(() => state.freed === 1 || state.made > 5000);
    expect(state.made).toBeLessThan(5000);
    client.response.resume();
    expect(await client.ended).toBe('cut');
  });
});

describe('server-sent events', () => {
  it('are the initial result, updates, heartbeats and a completion', async () => {
    const { url, api } = await start();
    retime('setInterval', 10_000, 20);
    const client = await openEvents(`${url}/counters/a`);
    await until(() => client.text.endsWith('\n\n:\n\n'));
    await api.post('/counters/a/counts', {});
    await api.delete('/counters/a');
    expect(await client.ended).toBe('complete');
    expect(client.events).toEqual([
      { name: 'initial', data: { id: 'a', count: 0, note: '' } },
      { name: 'update', data: { id: 'a', count: 1, note: '' } },
      { name: 'complete', data: null },
    ]);
  });

  it('have a status for a failed initial result, and free their place', async () => {
    const service = await start(undefined, { MAX_SUBSCRIBERS: '1' });
    const open = async (id) => (await openEvents(`${service.url}/counters/${id}`)).response;
    expect((await open('unknown')).statusCode).toBe(404);
    const first = await open('a');
    expect(first.statusCode).toBe(200);
    expect((await open('a')).statusCode).toBe(503);
    first.destroy();
    await until(async () => (await subscribersOf(service)) === 0);
    expect((await open('a')).statusCode).toBe(200);
  });

  it('drop a client that has stopped reading when its buffer overflows, not when it times out', async () => {
    const service = await start(undefined, { MAX_SUBSCRIBERS: '1' });
    retime('setTimeout', 15_000, 600_000);
    const stalled = await openEvents(`${service.url}/counters/a`);
    stalled.response.pause();
    await emitting(service, (updates) => {
      for (const count of range(1, 1500)) {
        updates.emit(
          GetCounter,
          { id: 'a' },
          { id: 'a', count, note: 'x'.repeat(count < 200 ? 80_000 : 0) },
        );
      }
    });
    await until(
      async () => (await openEvents(`${service.url}/counters/a`)).response.statusCode === 200,
    );
  });
});

it('ends every stream when the service stops, those of stalled clients too', async () => {
  const { state, rows } = endless();
  const { url, stop } = await start(rows);
  retime('setTimeout', 15_000, 600_000);
  const [events, lines] = [await openEvents(`${url}/counters/a`), await openLines(`${url}/rows`)];
  lines.response.pause();
  let before;
  await until(() => before === (before = state.made));
  await stop();
  lines.response.resume();
  expect([await events.ended, await lines.ended, state.freed]).toEqual(['complete', 'cut', 1]);
  expect(events.events.at(-1)).toMatchObject({ name: 'problem', data: { code: 'unavailable' } });
});
