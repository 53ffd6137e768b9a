import { defineEvent, defineQuery } from '#messaging';
import { defineProjection, streamingProcessor } from '#processors';
import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { verifyService } from '../../../libs/service/verify.ts';
import { runSql } from '../../support/postgres.ts';
import { freshDatabase, startTestService } from '../../support/service.ts';

const Touched = defineEvent('Touched', {
  schema: z.object({ id: z.string() }),
  tags: ({ id }) => ({ thing: id }),
});
const id = z.string();
const things = (row, options = {}) =>
  defineProjection('things', { row, tag: 'thing', key: 'id', ...options });

/** Stores these rows, folds each three more times in batches of their own, and gives what the folds saw. */
async function roundTrip(row, rows, { table, zone }) {
  vi.stubEnv('TZ', zone);
  const DATABASE_URL = await freshDatabase();
  const name = new URL(DATABASE_URL).pathname.slice(1);
  await runSql(
    DATABASE_URL,
    `alter database "${name}" set timezone = 'Asia/Kathmandu'; ${table ?? ''}`,
  );
  const seen = [];
  const projection = things(row, { table: table && 'things' })
    .createdBy(Touched, (event) => rows[event.id])
    .on(Touched, (stored) => (seen[stored.id] = stored));
  const service = await startTestService({ processors: [projection] }, { env: { DATABASE_URL } });
  for (let round = 0; round < 4; round++) {
    const { position } = await service.store.append(
      rows.map((_, at) => Touched({ id: String(at) })),
    );
    await service.processors.progress.waitFor(['things'], position).catch(async () => {
      throw new Error(JSON.stringify(await service.processors.control('things').status()));
    });
  }
  return { seen: seen.map(({ id: _, ...rest }) => rest), DATABASE_URL };
}

afterEach(() => vi.unstubAllEnvs());

describe('a derived table', () => {
  const Digits = z.codec(z.string(), z.bigint(), { decode: BigInt, encode: String });
  const Row = z.object({
    id,
    flag: z.boolean(),
    count: z.int(),
    price: z.number(),
    huge: z.bigint(),
    digits: Digits,
    freeText: z.string(),
    kind: z.enum(['a', 'b']),
    uuid: z.uuid(),
    day: z.iso.date(),
    clock: z.iso.time(),
    at: z.iso.datetime({ offset: true, local: true }),
    instant: z.date(),
    words: z.array(z.string()),
    days: z.array(z.iso.date()),
    instants: z.array(z.date()),
    nested: z.object({ when: z.date().optional(), big: z.bigint().optional(), any: z.json() }),
    nullable: z.string().nullable(),
    optional: z.int().optional(),
    either: z.array(z.number()).nullish(),
  });
  const text = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.constantFrom('\0', 'a\ud800', '{"a",NULL}', '\\u0000', "'"),
  );
  const instant = fc.date({ noInvalidDate: true });
  const iso = fc
    .date({ min: new Date('0000-01-01'), max: new Date('9999-12-31'), noInvalidDate: true })
    .map((date) => date.toISOString());
  const day = iso.map((one) => one.slice(0, 10));
  const number = fc.double({ noNaN: true, noDefaultInfinity: true });
  const rows = fc.record(
    {
      flag: fc.boolean(),
      count: fc.maxSafeInteger(),
      price: fc.oneof(number, fc.constantFrom(0.1, 19.99, -0)),
      huge: fc.bigInt(),
      digits: fc.bigInt(),
      freeText: text,
      kind: fc.constantFrom('a', 'b'),
      uuid: fc.mixedCase(fc.uuid({ version: 4 })),
      day: fc.oneof(day, fc.constant('0000-02-03')),
      clock: fc.constantFrom('10:30', '10:30:00', '10:30:00.50', '23:59:59.9999999'),
      at: fc
        .tuple(iso, fc.constantFrom('Z', '+23:00', '-05:30', '', '123456Z'))
        .map(([one, end]) => one.slice(0, -1) + end),
      instant,
      words: fc.array(text),
      days: fc.array(day),
      instants: fc.array(instant),
      nested: fc.record(
        {
          when: instant,
          big: fc.bigInt(),
          any: fc.oneof(
            text,
            number,
            fc.constant(null),
            fc.constant({ a: [['Date', 1]], '\0': null }),
          ),
        },
        { requiredKeys: ['any'], noNullPrototype: true },
      ),
      nullable: fc.option(text),
      optional: fc.integer(),
      either: fc.option(fc.array(number)),
    },
    {
      requiredKeys: Object.keys(Row.shape).filter((name) => !/^(id|optional|either)$/.test(name)),
      noNullPrototype: true,
    },
  );

  it.each(['America/New_York', 'Pacific/Kiritimati'])(
    'gives every value back as it was written, in %s',
    async (zone) => {
      const written = fc.sample(rows, { seed: 16, numRuns: 200 });
      expect((await roundTrip(Row, written, { zone })).seen).toStrictEqual(written);
    },
  );

  it('has a typed column for each field, under the projection’s name', async () => {
    const { DATABASE_URL } = await roundTrip(Row, fc.sample(rows, { seed: 1, numRuns: 1 }), {
      zone: 'UTC',
    });
    const columns = await runSql(
      DATABASE_URL,
      `select attname || ' ' || atttypid::regtype as one from pg_attribute where attrelid = 'test.things'::regclass order by attnum`,
    );
    expect(columns.map(({ one }) => one).join(', ')).toBe(
      'id text, flag boolean, count bigint, price numeric, huge numeric, digits numeric, free_text text, kind text, ' +
        'uuid uuid, day date, clock time without time zone, at timestamp with time zone, instant timestamp with time zone, ' +
        'words text[], days date[], instants timestamp with time zone[], nested jsonb, nullable text, optional bigint, ' +
        'either numeric[], position bigint',
    );
  });

  it.each([
    [
      () => things(z.object({ id, position: z.int() })),
      'position of things cannot have the column',
    ],
    [
      () => things(z.object({ id, aB: id, a_b: id })),
      'a_b of things has the column a_b, as another',
    ],
    [() => things(z.object({ id, all: z.set(id) })), 'all of things is a set'],
    [() => things(z.object({ id }), { indexes: ['nope'] }), 'no field nope'],
    [() => things(z.object({ id }), { version: 2 }), 'raise `revision`'],
    [() => things(z.object({ id }), { table: 'mine', revision: 2 }), 'needs a derived table'],
    [() => streamingProcessor('p', [things(z.object({ id }))], { startAt: 'head' }), 'no startAt'],
  ])('is refused where it is defined (%#)', (define, message) => {
    expect(define).toThrow(message);
  });
});

describe('a table of a migration', () => {
  const tableWith = (columns) =>
    `create schema test; create table test.things (id text primary key, ${columns} position bigint not null)`;

  it.each([
    ['timestamp', z.iso.datetime(), '2026-03-08T07:30:00.000Z'],
    ['timestamptz', z.iso.datetime(), '2026-11-01T05:30:00.000Z'],
    ['timestamp[]', z.array(z.iso.datetime()), ['2026-03-08T02:30:00.000Z']],
    ['timestamptz', z.string(), '2026-11-01T05:30:00.000Z'],
    ['text', z.iso.datetime({ offset: true }), '2026-11-01T05:30:00+02:00'],
    ['date', z.iso.date(), '2026-01-01'],
    ['date[]', z.array(z.iso.date()), ['2026-01-01']],
    ['time', z.iso.time(), '10:30:00'],
    ['numeric(12,2)', z.number(), 19.99],
    ['numeric(12,2)', z.string(), '19.90'],
    ['bigint[]', z.array(z.int()), [1, 2 ** 53 - 1]],
    ['bigint', z.codec(z.string(), z.bigint(), { decode: BigInt, encode: String }), 5n],
    ['bigint', z.codec(z.string(), z.bigint(), { decode: BigInt, encode: String }), 2n ** 62n],
    ['jsonb', z.object({ a: z.array(z.int()) }), { a: [1] }],
  ])('keeps a value in %s, in any time zone (%#)', async (type, value, written) => {
    const table = tableWith(`value ${type},`);
    const { seen } = await roundTrip(z.object({ id, value }), [{ value: written }], {
      table,
      zone: 'America/New_York',
    });
    expect(seen).toEqual([{ value: written }]);
  });

  it.each([
    [tableWith(''), z.int(), 'It has no column opened_at, for the field openedAt.'],
    [tableWith('opened_at date,'), z.iso.datetime(), 'The column opened_at is date'],
    [tableWith('opened_at timestamp,'), z.iso.datetime({ offset: true }), 'drops the offsets'],
    [tableWith('opened_at timestamptz,'), z.iso.date(), 'The column opened_at is timestamp with'],
    [tableWith('opened_at timestamptz,'), z.date(), 'needs z.codec'],
    [tableWith('opened_at text,'), z.object({}), 'The column opened_at is text'],
    [tableWith('opened_at text,'), z.array(id), 'The column opened_at is text'],
    [tableWith('opened_at text,'), z.boolean(), 'The column opened_at is text'],
    [
      'create table things (id text, opened_at text, position bigint)',
      id,
      'id is not its primary key',
    ],
    ['create table things (id text primary key, opened_at text)', id, 'no column position'],
    ['', id, 'There is no such table.'],
  ])('is refused at start, by name (%#)', async (table, openedAt, message) => {
    const DATABASE_URL = await freshDatabase();
    await runSql(DATABASE_URL, table);
    const answers = defineQuery('GetThing', { schema: z.object({ id }), result: z.unknown() });
    const processors = [things(z.object({ id, openedAt }), { table: 'things', answers })];
    await expect(startTestService({ processors }, { env: { DATABASE_URL } })).rejects.toThrow(
      message,
    );
  });
});

it('has verify name a column that a table of a migration has lost', async () => {
  const row = z.object({ id, value: z.int() });
  const table = 'create table things (id text primary key, value bigint, position bigint)';
  const { DATABASE_URL } = await roundTrip(row, [{ value: 1 }], { table, zone: 'UTC' });
  await runSql(DATABASE_URL, 'alter table things drop column value');
  const findings = [];
  const features = [{ processors: [things(row, { table: 'things' }).on(Touched, (one) => one)] }];
  const finding = async ({ message }) => void findings.push(message);
  await verifyService({ name: 'test', features }, { DATABASE_URL }, { progress() {}, finding });
  expect(findings).toEqual(['Its table does not fit: column "value" does not exist.']);
});
