import { handle } from '#commands';
import { defineUpcaster } from '#conversion';
import { defineEntity, defineStoredEntity } from '#entities';
import { codecs, defineCommand, defineEvent } from '#messaging';
import { hashed, personal } from '#personal-data';
import { defineHandlers, defineProjection } from '#processors';
import { defineSaga } from '#sagas';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { verifyService } from '../../../libs/service/verify.ts';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { dump, erase, placesWith } from './support.ts';

const id = z.string();
const of = (subject, schema = z.string()) => personal(schema, { subject });
const Person = z.object({ id, name: of('id') });

/** A service with a command that appends one type of event. */
async function serviceFor(Noted, { env, ...more } = {}) {
  const Note = defineCommand('Note', { schema: z.any() });
  const feature = {
    commands: [handle(Note, (payload, { append }) => append(Noted(payload)))],
    events: [Noted],
    ...more,
  };
  const service = await startTestService(feature, { env });
  const read = async () => {
    const { records } = await service.store.read({ criteria: [{ types: [Noted.name], tags: [] }] });
    return records
      .flatMap((record) => service.store.eventsIn(record))
      .map(({ payload }) => payload);
  };
  return { ...service, feature, read, note: (payload) => service.commands.send(Note(payload)) };
}

describe('a definition', () => {
  it.each([undefined, {}, { subject: '' }])('is refused with a mark of %j', (options) => {
    expect(() => personal(z.string(), options)).toThrow('needs a `subject`');
  });

  const orphan = z.object({ id, name: of('owner') });
  it.each([
    ['an event', () => defineEvent('E', { schema: orphan })],
    ['a command', () => defineCommand('C', { schema: orphan })],
    ['a result', () => defineCommand('C', { schema: Person, result: orphan })],
    ['a saga', () => defineSaga('s', { state: orphan })],
    ['a state-stored entity', () => defineStoredEntity('S', { idField: 'id', state: orphan })],
  ])('of %s is refused if the subject is no field', (_, define) => {
    expect(define).toThrow('marks name as personal data of owner, which is no field');
  });

  it.each([
    [{ schema: z.object({ id: of('other'), other: id, name: of('id') }) }, 'is personal itself'],
    [{ schema: z.object({ id, names: z.set(of('id')) }) }, 'Use a list'],
    [{ schema: z.object({ id, kin: of('id', Person) }) }, 'has a personal field inside kin'],
    [
      { schema: z.codec(z.object({ id, n: id }), Person, { decode: (x) => x, encode: (x) => x }) },
      'Mark the side of the codec that is stored',
    ],
    [{ schema: Person, tags: ({ name }) => ({ name }) }, 'A tag of E is made from personal data'],
    [
      { schema: Person, tags: ({ name }) => ({ name: name?.slice(0, 1) }) },
      'Wrap its value in hashed()',
    ],
  ])('is refused where an erasure could not be whole: %#', (options, message) => {
    expect(() => defineEvent('E', options)).toThrow(message);
  });

  it('is refused at the first event, if only a real value puts personal data in a tag', () => {
    const tags = ({ name }) => ({ domain: name?.includes('@') ? name : undefined });
    const Noted = defineEvent('E', { schema: Person, tags });
    expect(() => Noted({ id: 'a', name: 'a@b' })).toThrow('is made from personal data');
  });

  it.each([
    ['a rule', Person.refine(({ name }) => name !== null)],
    ['a pipe', z.object({ id, name: of('id').pipe(z.string()) })],
    ['an intersection', Person.and(z.object({ name: z.string() }))],
  ])(
    'is refused at the first event, if %s would make that unreadable once it is erased',
    async (_, schema) => {
      const service = await serviceFor(defineEvent('Noted', { schema }));
      await expect(service.note({ id: 'a', name: 'Ann' })).rejects.toThrow(
        'its schema refuses null for name',
      );
      expect(await service.read()).toEqual([]);
    },
  );

  it('is refused at start if a row or a saga is found by a personal value', async () => {
    const Noted = defineEvent('Noted', { schema: Person });
    const byName = defineProjection('by-name', {
      row: z.object({ name: id }),
      key: 'name',
      initial: {},
    });
    const processors = [byName.on(Noted, (row) => row, { key: ({ name }) => name })];
    await expect(serviceFor(Noted, { processors })).rejects.toThrow(
      'by-name finds its rows, sagas or sequences by a personal field',
    );
    const sagas = [
      defineSaga('by-name', { state: z.object({}) }).startedBy(Noted, 'name', () => ({})),
    ];
    await expect(serviceFor(Noted, { sagas })).rejects.toThrow('by a personal field of Noted');
  });
});

describe('a marked field', () => {
  const Tree = z.object({
    id,
    name: of('id'),
    get children() {
      return z.array(Tree);
    },
  });
  const either = z.discriminatedUnion('kind', [
    z.object({ kind: z.literal('person'), id, name: of('id') }),
    z.object({ kind: z.literal('firm'), id, name: z.string() }),
  ]);
  const [ann, bob] = [(name) => ({ id: 'ann', name }), { id: 'bob', name: 'Bob' }];

  it.each([
    ['in a list', z.array(Person), (name) => [ann(name), bob, ann(name)]],
    [
      'in a list of values',
      z.object({ id, names: z.array(of('id')) }),
      (name) => ({ id: 'ann', names: [name, name] }),
    ],
    ['in a record', z.record(z.string(), Person), (name) => ({ a: ann(name), b: bob })],
    [
      'in a tuple',
      z.object({ pair: z.tuple([Person, Person]) }),
      (name) => ({ pair: [bob, ann(name)] }),
    ],
    [
      'below its subject',
      z.object({ id, a: z.object({ b: z.array(z.object({ name: of('id') })) }) }),
      (name) => ({ id: 'ann', a: { b: [{ name }] } }),
    ],
    [
      'in a tree',
      Tree,
      (name) => ({ ...bob, children: [{ ...ann(name), children: [{ ...bob, children: [] }] }] }),
    ],
    [
      'in one option of a union',
      z.array(either),
      (name) => [
        { kind: 'person', ...ann(name) },
        { kind: 'firm', ...ann('Ann & Co') },
      ],
    ],
    [
      'that is an object',
      z.object({ id, home: of('id', z.object({ street: id, since: codecs.date })) }),
      (street) => ({ id: 'ann', home: street && { street, since: new Date(5) } }),
    ],
    ['with more said of it', z.object({ id, name: of('id').describe('Theirs').optional() }), ann],
    ['near the largest payload', Person, (name) => ann(name && name + 'é"'.repeat(48_000))],
  ])('%s is stored encrypted, and is all that an erasure takes', async (_, schema, payloadWith) => {
    const service = await serviceFor(defineEvent('Noted', { schema }));
    await service.note(payloadWith('zzmarkerzz'));
    expect(await service.read()).toEqual([payloadWith('zzmarkerzz')]);
    expect(placesWith('zzmarkerzz', await dump(service.databaseUrl))).toEqual([]);
    await erase(service, 'ann');
    expect(await service.read()).toEqual([payloadWith(null)]);
  });

  it('is not looked for in another option of a union, also where that has a codec', () => {
    const schema = z.union([
      Person.extend({ at: codecs.date }),
      z.object({ name: id, at: codecs.date }),
    ]);
    const firm = { name: 'Ann & Co', at: new Date(5) };
    expect(defineEvent('Noted', { schema })(firm).payload).toEqual(firm);
  });

  it('can be of each of a thousand subjects in one event', async () => {
    const service = await serviceFor(defineEvent('Noted', { schema: z.array(Person) }));
    const people = Array.from({ length: 1000 }, (_, at) => ({ id: `p${at}`, name: `Name ${at}` }));
    await service.note(people);
    await erase(service, 'p7');
    expect(await service.read()).toEqual([people.with(7, { id: 'p7', name: null })]);
  });

  it.each(['', 'a\u0000', 'x'.repeat(201)])('is refused for the subject %j', (subject) => {
    expect(() => defineEvent('Noted', { schema: Person })({ id: subject, name: 'N' })).toThrow(
      'name is personal, so id must say whose it is',
    );
  });

  it('is plain for an upcaster, and null there once it is erased', async () => {
    const old = await serviceFor(defineEvent('Noted', { schema: Person }));
    await old.note(ann('Ann Lee'));
    await old.stop();
    const Noted = defineEvent('Noted', {
      version: 2,
      schema: z.object({ id, words: of('id', z.array(id)) }),
    });
    const upcasters = [
      defineUpcaster({
        from: { name: 'Noted', version: 1, schema: Person },
        to: Noted,
        upcast: ({ id, name }) => ({ id, words: name?.split(' ') ?? null }),
      }),
    ];
    const service = await serviceFor(Noted, { upcasters, env: { DATABASE_URL: old.databaseUrl } });
    expect(await service.read()).toEqual([{ id: 'ann', words: ['Ann', 'Lee'] }]);
    await erase(service, 'ann');
    expect(await service.read()).toEqual([{ id: 'ann', words: null }]);
  });

  it('stays plain in events that were stored before it was marked, and verify says so', async () => {
    const old = await serviceFor(
      defineEvent('Noted', { schema: z.object({ id, name: z.string() }) }),
    );
    await old.note(ann('Ann'));
    await old.stop();
    const env = { DATABASE_URL: old.databaseUrl };
    const service = await serviceFor(defineEvent('Noted', { schema: Person }), { env });
    await erase(service, 'ann');
    expect(await service.read()).toEqual([ann('Ann')]);
    const findings = [];
    await verifyService({ name: 'test', features: [service.feature] }, env, {
      progress: () => undefined,
      finding: async (one) => void findings.push(one),
    });
    expect(findings).toMatchObject([
      { level: 'note', position: 1, message: expect.stringContaining('no erasure reaches it') },
    ]);
  });
});

it('keeps a hashed tag under a key of the store’s own', async () => {
  const Noted = defineEvent('Noted', {
    schema: Person,
    tags: ({ name }) => ({ name: hashed(name) }),
  });
  const tags = [];
  for (const service of [await serviceFor(Noted), await serviceFor(Noted)]) {
    for (const id of ['a', 'b']) await service.note({ id, name: 'Same' });
    const rows = await runSql(
      service.databaseUrl,
      `select distinct tag from test.event_tags where tag like 'name:%'`,
    );
    expect(rows).toHaveLength(1);
    tags.push(rows[0].tag);
  }
  expect(tags[0]).not.toBe(tags[1]);
  expect(tags.join()).not.toContain(hashed('Same').slice(1));
});

it('refuses a payload that would be taken for an encrypted one', async () => {
  const service = await serviceFor(defineEvent('Noted', { schema: z.any() }));
  await expect(service.note({ a: 1, $personal: [] })).rejects.toThrow('$personal is reserved');
  await service.note({ a: { $personal: [] }, text: '"$personal":' });
  expect(await service.read()).toEqual([{ a: { $personal: [] }, text: '"$personal":' }]);
});

it('does nothing for a service that marks nothing', async () => {
  const Noted = defineEvent('Noted', {
    schema: z.object({ id }),
    tags: ({ id }) => ({ thing: id }),
  });
  const Thing = defineEntity('Thing', { tag: 'thing', state: z.object({}) }).createdBy(
    Noted,
    () => ({}),
  );
  const Make = defineCommand('Make', { schema: z.object({ thingId: id }) });
  const seen = [];
  const service = await startTestService({
    commands: [Thing.create(Make, ({ thingId }, { append }) => append(Noted({ id: thingId })))],
    processors: [defineHandlers('seen').on(Noted, ({ id }) => void seen.push(id))],
  });
  await service.stop();
  // Any statement that names these tables would now fail.
  await runSql(
    service.databaseUrl,
    'alter table test.myelin_subject_keys rename subject to gone; alter table test.myelin_wrapping_keys rename number to gone',
  );
  const again = await startTestService(
    {
      commands: [Thing.create(Make, ({ thingId }, { append }) => append(Noted({ id: thingId })))],
      processors: [defineHandlers('seen').on(Noted, ({ id }) => void seen.push(id))],
    },
    { env: { DATABASE_URL: service.databaseUrl } },
  );
  await again.commands.send(Make({ thingId: 'a' }), { idempotencyKey: 'k' });
  await until(() => seen.includes('a'));
  expect((await again.admin.post('/admin/erasures/a')).body).toMatchObject({
    status: 404,
    detail: 'This service marks no data as personal.',
  });
});
