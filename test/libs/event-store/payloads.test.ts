import { matching } from '#event-store';
import { defineEvent, limits } from '#messaging';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { Green, openStore, Red, upTo } from './fixtures/store.ts';

const Anything = defineEvent('Anything', { schema: z.unknown() });

describe('what is stored', () => {
  it('comes back exactly', async () => {
    const { store, events } = await openStore({ events: [Anything] });
    const payloads = [
      [],
      [{ a_b: 1 }],
      '\u0000',
      '\ud83d',
      '\ude00 😀',
      { '\u0000': '\\u0000', z: 1, a: 2 },
      { constructor: { prototype: 1 } },
      `'); drop table events; --`,
      null,
      '',
      1e308,
      Number.MAX_SAFE_INTEGER,
    ];
    const metadata = { note: '\u0000\ud83d', ['__proto__']: 'kept' };
    const sent = payloads.map((payload) => Anything(payload, metadata));
    await Promise.all(sent.map((event) => store.append([event])));
    const texts = (all) =>
      all.map(({ id, payload, metadata }) => JSON.stringify([id, payload, metadata]));
    expect(texts(await events())).toEqual(texts(sent));
  });

  it('is found by a tag of any plain text', async () => {
    const { store, events } = await openStore();
    const keys = ['', 'NULL', '{a,b}', `"\\'`, ' a ', 'a:b', '%', '😀', '語'.repeat(252)];
    await store.append(keys.map((key) => Red({ keys: [key, 'all'] })));
    for (const key of keys) {
      const found = await events(matching({ tags: { key } }, { tags: { key: ['all', key] } }));
      expect(found.map(({ tags }) => tags)).toEqual([[`key:${key}`, 'key:all']]);
    }
  });

  it('passes through the codecs of its schema, and is frozen', async () => {
    const Instant = z.codec(z.iso.datetime(), z.date(), {
      decode: (text) => new Date(text),
      encode: (date) => date.toISOString(),
    });
    const Dated = defineEvent('Dated', { schema: z.object({ on: Instant }) });
    const { store, events } = await openStore({ events: [Dated] });
    await store.append([Dated({ on: '2030-01-02T03:04:05Z' })]);
    const [{ payload }] = await events();
    expect(payload.on.getTime()).toBe(Date.UTC(2030, 0, 2, 3, 4, 5));
    expect(() => payload.on.setTime(0)).toThrow(/frozen/);
  });
});

describe('what cannot be stored', () => {
  const keys = (count) => upTo(count).map(String);

  it.each([
    ['a __proto__ key', () => [Anything(JSON.parse('{"__proto__":1}'))], /__proto__/],
    ['no payload', () => [Anything(undefined)], /no payload/],
    ['NaN', () => [Anything([NaN])], /NaN/],
    ['a Date without a codec', () => [Anything({ on: new Date() })], /a Date/],
    ['a bigint', () => [Anything(1n)], /bigint/],
    ['metadata that is not text', () => [Red({}, { count: 1 })], /"count" is not text/],
    ['a zero in the correlation id', () => [Red({}, { correlationId: '\0' })], /correlation id/],
    ['a zero in a tag', () => [Red({ keys: ['\0'] })], /control character/],
    ['a long tag', () => [Red({ keys: ['x'.repeat(253)] })], /limit is 256/],
    ['too many tags', () => [Red({ keys: keys(33) })], /33 tags/],
    ['too many in all', () => upTo(126).map(() => Red({ keys: keys(32) })), /4032 tags/],
    ['too many bytes', () => [Anything('é'.repeat(limits.eventBytes / 2))], /bytes; the limit/],
    ['too many events', () => upTo(1000).map(() => Red({})), /1001 events/],
  ])('is refused without harm to its neighbours: %s', async (_, make, message) => {
    const { store, events } = await openStore();
    const neighbour = store.append([Green({})]);
    await expect(async () => store.append([Red({}), ...make()])).rejects.toThrow(message);
    await neighbour;
    expect(await events()).toMatchObject([{ name: 'Green' }]);
  });
});
