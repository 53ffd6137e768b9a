import { handle } from '#commands';
import { defineUpcaster } from '#conversion';
import { defineChild, defineDecisionModel, defineEntity, defineStoredEntity } from '#entities';
import { route } from '#http';
import { defineClient, defineCommand, defineEvent, defineQuery, defineRejection } from '#messaging';
import {
  defineHandlers,
  defineList,
  defineProjection,
  streamingProcessor,
  withDeadLetters,
} from '#processors';
import { answer } from '#queries';
import { defineRecurring } from '#recurring';
import { defineSaga } from '#sagas';
import { defineService } from '#service';
import { createLogger } from '#telemetry/internal';
import { commandFixture, projectionFixture } from '#testing';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';

const schema = z.object({ thingId: z.string() });
const Made = defineEvent('Made', { schema, tags: ({ thingId }) => ({ thing: thingId }) });
const Make = defineCommand('Make', { schema });
const Get = defineQuery('Get', { schema, result: z.unknown() });
const make = handle(Make, (thing, { append }) => append(Made(thing)));
const thing = { thingId: 't' };

describe('a tag that no event carries', () => {
  const entity = (tag, event = Made) =>
    defineEntity('Thing', { tag, idField: 'thingId', state: z.object({}) })
      .createdBy(event, () => ({}))
      .create(Make, () => undefined);
  const projection = (tag) =>
    defineProjection('things', { row: schema, tag, key: 'thingId' }).createdBy(Made, () => ({}));
  const model = (tag) =>
    defineDecisionModel('Exists', { tags: (id) => ({ [tag]: id }), initial: false }).on(
      Made,
      () => true,
    );

  it.each(['thnig', 'widget'])('is named by a service and by a fixture: %s', async (tag) => {
    const named = `looks for the tag "${tag}"`;
    await expect(startTestService({ commands: [entity(tag)] })).rejects.toThrow(named);
    await expect(startTestService({ processors: [projection(tag)] })).rejects.toThrow(named);
    expect(() => commandFixture([entity(tag)])).toThrow(named);
    expect(() => projectionFixture(projection(tag))).toThrow(named);
    await expect(async () =>
      commandFixture([])().expectState(model(tag), 't', false),
    ).rejects.toThrow(named);
  });

  it('is refused where a decision model is declared, if it is a slip of the finger', () => {
    expect(() => model('thnig')).toThrow('Did you mean "thing"?');
  });

  it('is found on a later event, behind a helper, and in a pair that no event has', async () => {
    const tagged = (name, tags) => defineEvent(name, { schema, tags });
    const Gone = tagged('Gone', ({ thingId }) => ({ thnig: thingId }));
    expect(() => projectionFixture(projection('thing').deletedBy(Gone))).toThrow('none of Gone');
    const Thing = defineEntity('Thing', { tag: 'thing', state: z.object({}) }).createdBy(
      Made,
      () => ({}),
    );
    expect(() => commandFixture([Thing.deletedBy(Gone).create(Make, () => undefined)])).toThrow(
      'none of Gone',
    );

    const of = (id) => ({ thing: id });
    const counting = (tags, events) =>
      defineDecisionModel('Count', { tags, initial: 0 }).on(events, () => 1);
    const Helped = tagged('Helped', ({ thingId }) => of(thingId));
    expect(() => counting((id) => ({ thingId: id }), Helped)).toThrow('Did you mean "thing"?');
    const pair = counting(
      (id) => ({ thing: id, shelf: id }),
      [Made, tagged('Shelved', () => ({ shelf: 's' }))],
    );
    await expect(commandFixture([])().expectState(pair, 't', 0)).rejects.toThrow(
      'none has them together',
    );
  });

  it('is not assumed of a key that is computed, however like another', async () => {
    const Paid = defineEvent('Paid', {
      schema: z.object({ by: z.enum(['card', 'voucher']) }),
      tags: ({ by }) => ({ [by]: 'c1', cart: 'k1' }),
    });
    const Uses = defineDecisionModel('Uses', { tags: (id) => ({ card: id }), initial: 0 }).on(
      Paid,
      () => 1,
    );
    await commandFixture([])(Paid({ by: 'card' })).expectState(Uses, 'c1', 1);
  });

  it('is not assumed where tags depend on the payload', async () => {
    const tagsFor = ({ thingId }) =>
      thingId.startsWith('w') ? { widget: thingId } : { thing: thingId };
    for (const tags of [
      tagsFor,
      ({ thingId }) => ({
        site: new URL(`https://${thingId}.example`).host, // A made-up payload fails here.
        widget: thingId,
      }),
      (payload) => tagsFor(payload),
      (payload) => ({ ...tagsFor(payload) }),
    ]) {
      await commandFixture([entity('widget', defineEvent('Made', { schema, tags }))])()
        .when(Make(thing))
        .expect({ events: [] });
    }
  });
});

describe('an unknown key', () => {
  const handlers = defineHandlers('h').on(Made, () => undefined);
  const given = commandFixture([make]);
  it.each([
    ['tag', () => defineEvent('E', { schema, tag: () => ({}) })],
    ['reject', () => defineCommand('C', { schema, reject: [] })],
    ['updates', () => defineQuery('Q', { schema, result: schema, updates: schema })],
    ['detail', () => defineRejection('r', { message: '', detail: schema })],
    ['snapshot', () => defineEntity('E', { tag: 'e', state: schema, snapshot: {} })],
    ['every', () => defineEntity('E', { tag: 'e', state: schema, snapshots: { every: 5 } })],
    ['id', () => defineChild('C', { state: schema, id: 'thingId' })],
    ['tag', () => defineStoredEntity('S', { state: schema, idField: 'thingId', tag: 's' })],
    ['latest', () => defineDecisionModel('M', { tags: () => ({}), initial: 0, latest: true })],
    [
      'answer',
      () => defineProjection('p', { row: schema, tag: 'thing', key: 'thingId', answer: Get }),
    ],
    ['filter', () => defineList('L', { row: schema, sorts: ['thingId'], filter: [] })],
    ['replays', () => defineHandlers('h', { replays: 'skip' })],
    ['segment', () => streamingProcessor('p', [handlers], { segment: 2 })],
    ['retries', () => withDeadLetters(handlers, { retries: 2 })],
    ['start', () => defineSaga('s', { state: schema, start: 'tail' })],
    ['read', () => answer(Get, () => 1, { read: [] })],
    [
      'upcaster',
      () =>
        defineUpcaster({
          from: { name: 'Old', version: 1, schema },
          to: Made,
          upcaster: () => thing,
        }),
    ],
    ['polcy', () => route.command('POST /things', Make, { polcy: () => false })],
    [
      'timezone',
      () =>
        defineRecurring('r', { cron: '* * * * *', timezone: 'UTC', command: () => Make(thing) }),
    ],
    ['stop', () => defineClient('c').provide({ open: () => 1, stop: () => undefined })],
    ['setup', () => defineService({ name: 's', features: [], setup: () => undefined })],
    ['command', () => startTestService({ command: [make] })],
    ['projections', () => startTestService({ projections: [handlers] })],
    ['clocks', () => startTestService({}, { clocks: [] })],
    [
      'key',
      async () =>
        (await startTestService({ commands: [make] })).commands.send(Make(thing), { key: 'k' }),
    ],
    ['time', () => commandFixture([], { time: new Date() })],
    ['version', () => given().when(Make(thing), { version: 1 })],
    ['event', () => given().when(Make(thing)).expect({ event: [] })],
  ])('is named: %s', async (key, slip) => {
    await expect(async () => slip()).rejects.toThrow(`has no option "${key}"`);
  });

  it('is let be where it can be no slip', async () => {
    const { commands } = await startTestService({
      commands: [make],
      own: [make],
      event: Made,
      calls: [],
    });
    expect((await commands.dispatch(Make(thing))).position).toBe(1);
  });
});

it('fails a fixture for a rejection that is not declared, which a service passes on with a warning', async () => {
  const Full = defineRejection('full', { message: '' });
  const commands = [handle(Make, () => Promise.reject(Full()))];
  const fault = 'Make was rejected with full, which it does not declare';
  await expect(
    commandFixture(commands)().when(Make(thing)).expect({ refusal: Full() }),
  ).rejects.toThrow(fault);
  const lines = [];
  const log = createLogger('test', 'warn', { write: (line) => lines.push(line) });
  const { api } = await startTestService(
    { commands, routes: [route.command('POST /things', Make)] },
    { log },
  );
  expect([
    (await api.post('/things', thing)).status,
    (await api.post('/things', thing)).status,
  ]).toEqual([422, 422]);
  expect(lines).toEqual([expect.stringContaining(fault)]);
});

it.each([
  ['is a Date', z.date()],
  ['is a bigint', z.bigint()],
  ['is a Map', z.map(z.string(), z.int())],
  ['has a transform', z.string().transform((text) => text.length)],
])('does not start with a stored or sent field that %s', async (fault, field) => {
  const holder = z.object({ thingId: z.string(), inner: z.array(z.object({ field })) });
  const Store = defineStoredEntity('Store', { state: holder, idField: 'thingId' });
  const routed = (options) => {
    const Put = defineCommand('Put', { schema, ...options });
    return { commands: [handle(Put, () => undefined)], routes: [route.command('PUT /', Put)] };
  };
  const features = [
    () => ({ events: [defineEvent('Kept', { schema: holder })] }),
    () => ({
      sagas: [defineSaga('saga', { state: holder }).startedBy(Made, 'thingId', () => ({}))],
    }),
    () => ({ commands: [Store.create(Make, () => undefined)] }),
    () => ({ queries: [answer(defineQuery('Ask', { schema, result: holder }), () => thing)] }),
    () => routed({ result: holder }),
    () => routed({ rejects: [defineRejection('no', { message: '', details: holder })] }),
  ];
  for (const feature of features) {
    await expect(async () => startTestService(feature())).rejects.toThrow(
      `The field inner.0.field ${fault}`,
    );
  }
});

it('starts with a warning where such a field may never be stored', async () => {
  const dated = z.object({ at: z.date() });
  const Dated = defineEntity('Dated', {
    tag: 'thing',
    state: dated,
    snapshots: { everyEvents: 9 },
  });
  const lines = [];
  await startTestService(
    {
      commands: [Dated.createdBy(Made, () => ({ at: new Date() })).create(Make, () => undefined)],
      processors: [
        defineHandlers('rows').on(defineEvent('Row', { schema: dated }), () => undefined),
      ],
    },
    { log: createLogger('test', 'warn', { write: (line) => lines.push(JSON.parse(line).msg) }) },
  );
  expect(lines).toEqual([
    expect.stringMatching(/^Row cannot/),
    expect.stringMatching(/^A snapshot of Dated/),
  ]);
});

it('fails a fixture for an event that only its encoding shows to be unfit', async () => {
  const Kept = defineEvent('Kept', { schema: z.object({ value: z.unknown() }) });
  const keep = handle(Make, (_, { append }) => append(Kept({ value: new Set() })));
  await expect(commandFixture([keep])().when(Make(thing)).expect({})).rejects.toThrow(
    'Kept cannot be stored',
  );
});

it('names a misspelt choice, and a misspelt field of a row', () => {
  expect(() => defineHandlers('h', { replay: 'skipp' })).toThrow('"skipp" for `replay`');
  const row = schema.extend({ status: z.string() });
  const things = defineProjection('things', { row, tag: 'thing', key: 'thingId' });
  const given = (extra) =>
    projectionFixture(things.createdBy(Made, () => ({ status: '', ...extra })));
  expect(() => given({ staus: 'paid' })(Made(thing))).toThrow('Did you mean "status"?');
  given({ statusId: 1 })(Made(thing)).expect([{ ...thing, status: '' }]);
});
