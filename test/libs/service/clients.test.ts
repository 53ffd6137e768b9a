import { once } from 'node:events';
import { createServer } from 'node:http';
import { handle } from '#commands';
import { defineClient, defineCommand, defineEvent, defineQuery } from '#messaging';
import { defineHandlers, streamingProcessor } from '#processors';
import { answer } from '#queries';
import { commandFixture } from '#testing';
import { expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';

const schema = z.object({});
const [Rates, Mail] = [defineClient('rates'), defineClient('mail')];
const Quoted = defineEvent('Quoted', { schema });
const Quote = defineCommand('Quote', { schema, result: z.int() });
const GetRate = defineQuery('GetRate', { schema, result: z.int() });
const quote = handle(Quote, (_, { client, append }) => (append(Quoted({})), client(Rates)));
const never = () => new Promise(() => undefined);

it('opens clients in order for every kind of handler, and closes them in reverse', async () => {
  const seen = [];
  const provide = (client, value) =>
    client.provide({
      open: async () => (seen.push(`open ${value}`), value),
      close: (it) => seen.push(`close ${it}`),
    });
  const { commands, queries, stop } = await startTestService({
    commands: [quote],
    queries: [answer(GetRate, (_, { client }) => client(Rates))],
    processors: [
      defineHandlers('mailer').on(Quoted, (_, { client }) => void seen.push(`use ${client(Mail)}`)),
    ],
    clients: [provide(Rates, 1), provide(Mail, 2)],
  });
  expect([await commands.send(Quote({})), await queries.query(GetRate({}))]).toEqual([1, 1]);
  await until(() => seen.length === 3);
  await stop();
  expect(seen).toEqual(['open 1', 'open 2', 'use 2', 'close 2', 'close 1']);
});

it('closes the others when one hangs, at start or at shutdown', async () => {
  let closed = 0;
  const rates = Rates.provide({ open: () => 1, close: () => closed++ });
  await expect(
    startTestService(
      { clients: [rates, Mail.provide({ open: never })] },
      { env: { HANDLER_TIMEOUT_MS: '50' } },
    ),
  ).rejects.toThrow('The client mail cannot be opened. It took more than 50 ms.');
  await (
    await startTestService({ clients: [rates, Mail.provide({ open: () => 2, close: never })] })
  ).stop();
  expect(closed).toBe(2);
});

it('names a client that nothing provides, or that two features do', async () => {
  await commandFixture([quote], { clients: [Rates.standIn(3)] })()
    .when(Quote({}))
    .expect({ result: 3 });
  await expect(commandFixture([quote])().when(Quote({})).expect({})).rejects.toThrow(
    'Nothing provides the client rates',
  );
  await expect(startTestService({ clients: [Rates.standIn(1), Rates.standIn(2)] })).rejects.toThrow(
    'are named rates',
  );
});

it('gives event handlers a fetch that passes the trace on, and ends with the handler', async () => {
  const requests = [];
  const server = createServer((request) => requests.push(request));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `http://me:hush@127.0.0.1:${server.address().port}/`;
  const caller = defineHandlers('caller').on(Quoted, (_, { fetch }) => fetch(url));
  const { commands } = await startTestService(
    {
      commands: [quote],
      processors: [streamingProcessor('caller', [caller], { handlerTimeoutMs: 1000 })],
    },
    { clients: [Rates.standIn(1)] },
  );
  const trace = { traceparent: `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`, tracestate: 'k=v' };
  await commands.send(Quote({}, trace));
  await until(() => requests[0]?.socket.destroyed ?? false);
  expect(requests[0].headers).toMatchObject({
    ...trace,
    authorization: `Basic ${btoa('me:hush')}`,
  });
});
