import { defineEntity } from '#entities';
import { route } from '#http';
import { defineCommand, defineEvent, defineQuery } from '#messaging';
import { answer, answerMany } from '#queries';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';

const schema = z.object({ lampId: z.string() });
const Switched = defineEvent('Switched', { schema, tags: ({ lampId }) => ({ lamp: lampId }) });
const Lamp = defineEntity('Lamp', { tag: 'lamp', state: z.int() }).createdBy(Switched, () => 1);
const Switch = defineCommand('Switch', { schema });
const GetLamp = defineQuery('GetLamp', { schema, result: z.int() });
const ListLamps = defineQuery('ListLamps', { schema: z.object({}), result: z.int() });

const lamps = {
  commands: [Lamp.handleOrCreate(Switch, (_, lamp, { append }) => append(Switched(lamp)))],
  queries: [answer(GetLamp, () => 2), answerMany(ListLamps, () => [1])],
  routes: [
    route.command('PUT /lamps/:lampId', Switch),
    route.query('GET /lamps/:lampId', GetLamp, { live: true, version: (version) => version }),
    route.list('GET /lamps', ListLamps),
  ],
};

it('answers with JSON, unless a stream outranks it', async () => {
  const { url } = await startTestService(lamps);
  const streamsFor = {
    STREAM: true,
    'STREAM, */*': true,
    'application/json;q=0.5, STREAM': true,
    'application/json; Q=0.9 , STREAM ; charset=utf-8 ; q=1.0': true,
    '*/*;q=0.1, STREAM;q=0.2': true,
    'application/json, STREAM;q=0.1': false,
    'application/json, STREAM, application/problem+json': false,
    'STREAM, application/json': false,
    'STREAM;q=0.5, application/*': false,
    'STREAM;q=0': false,
    'STREAM-2': false,
    'text/plain;note="a, STREAM"': false,
    '*/*': false,
  };
  for (const [path, stream] of [
    ['/lamps/a', 'text/event-stream'],
    ['/lamps', 'application/x-ndjson'],
  ]) {
    const found = {};
    for (const accept in streamsFor) {
      const response = await fetch(url + path, {
        headers: { accept: accept.replace('STREAM', stream) },
      });
      await response.body.cancel();
      found[accept] = response.headers.get('content-type').startsWith(stream);
    }
    expect(found).toEqual(streamsFor);
  }
});

it('holds a command or a query to any of the tags in If-Match', async () => {
  const { api } = await startTestService(lamps);
  const statusAtVersion2 = {
    '"77", "2"': 204,
    '"a,b" ,, "2"': 204,
    '*': 204,
    'W/"2"': 204,
    '2': 204,
    '"1", "3"': 412,
    '"abc"': 412,
    '""': 412,
    '"99999999999999999999"': 412,
    '"2", *': 400,
    two: 400,
  };
  for (const [at, [tags, status]] of Object.entries(statusAtVersion2).entries()) {
    await api.put(`/lamps/${at}`);
    await api.put(`/lamps/${at}`);
    const headers = { 'if-match': tags };
    const answers = [
      await api.put(`/lamps/${at}`, {}, headers),
      await api.get('/lamps/a', headers),
    ];
    expect([tags, ...answers.map((one) => one.status)]).toEqual([
      tags,
      status,
      status === 204 ? 200 : status,
    ]);
  }
});

it('creates nothing under If-Match: *', async () => {
  const { api, store } = await startTestService(lamps);
  expect((await api.put('/lamps/new', {}, { 'if-match': '*' })).body.code).toBe('version-mismatch');
  expect(await store.index.head()).toBe(0);
});

it('takes an idempotency key as the same with its quotes and without', async () => {
  const { api, commands } = await startTestService(lamps);
  const positionFor = async (key) =>
    (await api.put('/lamps/a', {}, { 'idempotency-key': key })).headers['event-position'];
  const positions = [];
  for (const key of ['"k1"', 'k1', '"k1";x=1', 'a"b', '"a\\"b"', '"open'])
    positions.push(await positionFor(key));
  expect(positions).toEqual(['1', '1', '1', '2', '2', '3']);

  // The first release takes the header as it is, quotes included.
  const asFirstRelease = async (idempotencyKey) =>
    (await commands.dispatch(Switch({ lampId: 'a' }), { idempotencyKey })).position;
  expect([
    await asFirstRelease('"k1"'),
    await asFirstRelease('"k2"'),
    await positionFor('"k2"'),
  ]).toEqual([1, 4, '4']);
});
