import { handle } from '#commands';
import { defineEntity } from '#entities';
import { route } from '#http';
import { defineCommand, defineDeadline, defineEvent, defineQuery } from '#messaging';
import { defineHandlers, defineProjection, subscribingProcessor } from '#processors';
import { answer, answerMany } from '#queries';
import { defineSaga } from '#sagas';
import { unsampledTrace } from '#telemetry/internal';
import { propagation, trace } from '@opentelemetry/api';
import * as conventions from '@opentelemetry/semantic-conventions/incubating';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startIssuer } from '../../support/issuer.ts';
import { until } from '../../support/until.ts';
import { ended, named, pathOf, startRecorded, traceOf } from './fixtures/recorder.ts';

const schema = z.object({ boxId: z.string() });
const Packed = defineEvent('Packed', { schema, tags: ({ boxId }) => ({ box: boxId }) });
const [Pack, Seal] = ['Pack', 'Seal'].map((name) => defineCommand(name, { schema }));
const Due = defineDeadline('Due', { schema });
const [Look, List] = ['Look', 'List'].map((name) => defineQuery(name, { schema, result: z.int() }));

/** A span as a user makes one, which notes the baggage that it can see. */
function mine(place) {
  const tenant = propagation.getActiveBaggage()?.getEntry('tenant')?.value;
  trace.getTracer('mine').startSpan(`my ${place}`, { attributes: { tenant } }).end();
}

const later = (place) => new Promise((resolve) => setImmediate(resolve)).then(() => mine(place));
const Box = defineEntity('Box', {
  tag: 'box',
  state: z.object({}),
  afterSave: () => mine('hook'),
}).createdBy(Packed, () => ({}));
const boxes = defineProjection('boxes', { row: schema, tag: 'box', key: 'boxId' }).createdBy(
  Packed,
  () => (mine('fold'), {}),
);

const feature = {
  commands: [
    Box.handleOrCreate(Pack, async (_, box, { append, schedule }) => {
      await later('command');
      append(Packed(box));
      schedule(Due(box), { afterMs: 0 });
    }),
    Box.onDeadline(Due, () => later('deadline')),
    handle(Seal, () => later('saga’s command')),
  ],
  queries: [
    answer(Look, () => later('query').then(() => 1)),
    answerMany(List, async function* () {
      yield 1;
      yield await later('generator').then(() => 2);
    }),
  ],
  processors: [
    boxes,
    defineHandlers('each').on(Packed, () => later('event')),
    defineHandlers('many').onBatch(Packed, () => later('batch')),
    subscribingProcessor('now', [defineHandlers('now').on(Packed, () => later('subscriber'))]),
  ],
  sagas: [
    defineSaga('saga', { state: schema })
      .startedBy(Packed, 'boxId', (box, { send }) => (mine('step'), send(Seal(box)), box))
      .onResult(Seal, (_, __, { end }) => (mine('reply'), end())),
  ],
  routes: [
    route.command('POST /boxes', Pack, { policy: () => later('policy').then(() => true) }),
    route.query('GET /boxes/:boxId', Look),
    route.list('GET /boxes/:boxId/items', List),
  ],
  http: (app) => void app.post('/plain', () => later('route').then(() => '')),
};

const PARENTS = {
  policy: 'POST /boxes',
  interceptor: 'CommandBus.dispatch Pack',
  command: 'CommandBus.handle Pack',
  hook: 'CommandBus.handle Pack',
  subscriber: 'EventProcessor.handle Packed',
  event: 'EventProcessor.handle Packed',
  fold: 'EventProcessor.handle Packed',
  deadline: 'CommandBus.handle Due',
  step: 'Saga.handle saga',
  'saga’s command': 'CommandBus.handle Seal',
  reply: 'Saga.handle saga',
  query: 'QueryBus.handle Look',
  generator: 'QueryBus.handle List',
  route: 'POST /plain',
};

it('gives a span that is started in any handler its parent and its baggage, for requests that race', async () => {
  const issuer = await startIssuer();
  const { api, commands } = await startRecorded(feature, issuer.env);
  commands.dispatchInterceptors.add(
    (command, next) => (command.name === 'Pack' && mine('interceptor'), next(command)),
  );
  const tenants = ['a', 'b', 'c'];
  await Promise.all(
    tenants.map(async (tenant) => {
      const headers = {
        ...(await issuer.as('u1')),
        baggage: `tenant=${tenant}`,
        traceparent: `00-${tenant.repeat(32)}-${'1'.repeat(16)}-01`,
      };
      await api.post('/boxes', { boxId: tenant }, headers);
      await api.get('/boxes/a', headers);
      await api.get('/boxes/a/items', { ...headers, accept: 'application/x-ndjson' });
      await api.post('/plain', { some: 'body' }, headers);
    }),
  );
  await until(() => {
    for (const [place, parent] of Object.entries(PARENTS)) {
      const found = named(`my ${place}`).map((span) => [
        span.attributes.tenant,
        traceOf(span)[0],
        pathOf(span).at(-2),
      ]);
      expect(found.sort(), place).toEqual(tenants.map((tenant) => [tenant, tenant, parent]));
    }
    expect(pathOf(named('my batch')[0])).toEqual(['EventProcessor.batch many', 'my batch']);
  });

  const current = Object.entries(conventions).flatMap(([name, key]) =>
    name.startsWith('ATTR_') ? key : [],
  );
  const keys = new Set(
    ended.flatMap(({ name, attributes }) =>
      name.startsWith('my ') ? [] : Object.keys(attributes),
    ),
  );
  expect([...keys].filter((key) => !key.startsWith('myelin.') && !current.includes(key))).toEqual(
    [],
  );
});

it('gives a projection’s batch a span that holds its SQL, and links to its events’ sampled traces', async () => {
  const { api, processors } = await startRecorded(feature);
  await processors.control('boxes').pause();
  await api.post('/boxes', { boxId: 'a' }, unsampledTrace());
  const traces = [];
  while (traces.length < 2)
    traces.push((await api.post('/boxes', { boxId: 'a' })).headers['trace-id']);
  await processors.control('boxes').resume();
  const batch = await until(() => named('EventProcessor.batch boxes')[0] ?? null);
  expect(batch.links.map(({ context }) => context.traceId)).toEqual(traces);
  expect(batch.attributes['messaging.batch.message_count']).toBe(3);
  const statements = ended.filter((span) => span !== batch && traceOf(span) === traceOf(batch));
  expect(statements.map(({ attributes }) => attributes['db.query.text'])).toContainEqual(
    expect.stringContaining('insert into'),
  );
});

it('stores only the baggage and the state that fit, each member whole', async () => {
  const { api, store } = await startRecorded(feature);
  const members = (count, length) =>
    Array.from({ length: count }, (_, at) => `k${at}=${'v'.repeat(length)}`);
  await api.post(
    '/boxes',
    { boxId: 'a' },
    {
      traceparent: `00-${'a'.repeat(32)}-${'1'.repeat(16)}-01`,
      tracestate: members(3, 200).join(),
      baggage: [...members(3, 1000), 'nonsense', 'small=%22a%0Ab%00'].join(),
    },
  );
  const [{ metadata }] = (await store.read({ criteria: [{ types: ['Packed'], tags: [] }] }))
    .records;
  expect(JSON.parse(metadata)).toMatchObject({
    tracestate: members(2, 200).join(),
    baggage: [...members(2, 1000), 'small=%22a%0Ab%00'].join(),
  });
});
