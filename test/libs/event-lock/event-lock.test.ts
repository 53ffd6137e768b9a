import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineUpcaster } from '#conversion';
import { defineEvent } from '#messaging';
import { checkEventLock } from '#service';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { updateEventLock } from '../../../libs/service/event-lock.ts';
import { temporaryFolder } from '../../support/folders.ts';

const serviceOf = (feature) => ({ name: 'shop', features: [feature] });
const update = (feature, file, force = false) =>
  updateEventLock(serviceOf(feature), file, { env: {}, force });
const check = (feature, file) => checkEventLock(serviceOf(feature), file);
const sold = (fields, options = {}) =>
  defineEvent('Sold', {
    schema: z.object({ id: z.string(), ...fields }),
    tags: ({ id }) => ({ item: id }),
    ...options,
  });

async function locked(...events) {
  const file = join(await temporaryFolder(), 'events.lock.json');
  await update({ events }, file);
  return file;
}

const [text, int] = [z.string(), z.int()];
const tree = (leaf) => {
  const Tree = z.object({
    leaf,
    get children() {
      return z.array(Tree);
    },
  });
  return Tree;
};
const variant = (kind, more = {}) => z.object({ kind: z.literal(kind), ...more });
const either = (...options) => z.discriminatedUnion('kind', options);

describe('a change of schema', () => {
  it.each([
    ['an optional field', {}, { x: text.optional() }],
    ['a field with a default', {}, { x: text.default(() => String(Math.random())) }],
    ['a field that goes', { x: text }, {}],
    ['a field that becomes optional', { x: text }, { x: text.optional() }],
    ['a field that becomes nullable', { x: text.max(3) }, { x: text.max(3).nullable() }],
    ['a description', { x: text }, { x: text.describe('Words.') }],
    ['a further value', { x: z.enum(['a']) }, { x: z.enum(['b', 'a']) }],
    ['values that become any text', { x: z.enum(['a', 'b']) }, { x: text }],
    [
      'values that become a union',
      { x: z.enum(['a', 'b']) },
      { x: z.union([z.literal('a'), z.literal('b')]) },
    ],
    ['values that become short text', { x: z.enum(['a', 'b']) }, { x: text.max(9) }],
    ['wider bounds', { x: int.positive().max(5) }, { x: z.number().min(0) }],
    ['a further variant', { x: either(variant('a')) }, { x: either(variant('b'), variant('a')) }],
    ['a wider tree', { x: tree(int) }, { x: tree(z.number()) }],
    [
      'nothing',
      ...[1, 2].map(() => ({
        a: z.tuple([text, int]),
        b: z.record(text, int),
        c: z.unknown(),
        d: z.iso.datetime(),
        e: text.refine(Boolean).nullable(),
        f: z.union([text, int]).refine(Boolean),
      })),
    ],
  ])('passes: %s', async (_, before, after) => {
    expect(await check({ events: [sold(after)] }, await locked(sold(before)))).toEqual([]);
  });

  it.each([
    [{}, { x: text }, 'x is required, and stored events may lack it'],
    [{ x: text.optional() }, { x: text }, 'x is required'],
    [{ x: text.optional() }, { y: text.optional() }, 'x is gone and y is new'],
    [{ x: text }, { x: int }, 'x was string and is now integer'],
    [{ x: z.number() }, { x: int }, 'x was number and is now integer'],
    [{ x: text.nullable() }, { x: text }, 'x was null and is now string'],
    [{ x: z.enum(['a', 'b']) }, { x: z.enum(['a']) }, 'x no longer takes b'],
    [{ x: text }, { x: z.enum(['a']) }, 'x no longer takes every value'],
    [{ x: text.max(9) }, { x: text.max(8) }, 'x now has the maxLength 8'],
    [{ x: int.min(0) }, { x: int.positive() }, 'x now has the exclusiveMinimum 0'],
    [{ x: text }, { x: z.email() }, 'x now has the pattern'],
    [{ x: text.regex(/a/i) }, { x: text.regex(/a/) }, 'x has a pattern with other flags'],
    [{ x: z.enum(['long']) }, { x: text.max(3) }, 'x no longer takes long'],
    [{ x: text }, { x: text.refine(Boolean) }, 'x has a new refinement'],
    [{ x: text }, { x: text.toLowerCase() }, 'x has a new refinement'],
    [{ x: text }, { x: text.pipe(text.max(2)) }, 'x has a new refinement'],
    [{ x: text }, { x: z.date() }, 'x now has the format "date"'],
    [{ x: int }, { x: z.bigint() }, 'x now has the format "bigint"'],
    [{ x: z.array(z.object({})) }, { x: z.array(z.object({ y: int })) }, 'x[].y is required'],
    [{ x: z.tuple([text]) }, { x: z.tuple([int]) }, 'x[0] was string'],
    [{ x: z.record(text, text) }, { x: z.record(text, int) }, 'x.* was string'],
    [{ x: z.object({ y: int }) }, { x: z.strictObject({}) }, 'x.y no longer takes anything'],
    [
      { x: either(variant('a'), variant('b')) },
      { x: either(variant('a')) },
      'x.kind no longer takes b',
    ],
    [{ x: tree(z.number()) }, { x: tree(int) }, 'x.leaf was number'],
  ])('fails, and says what to write (%#)', async (before, after, reason) => {
    const checking = check({ events: [sold(after)] }, await locked(sold(before)));
    await expect(checking).rejects.toThrow(reason);
    await expect(checking).rejects.toThrow(
      /`version: 2`.*defineUpcaster\(\{ from: \{ name: 'Sold', version: 1/,
    );
  });

  it('fails if a field that an earlier release removed comes back as another type', async () => {
    const file = await locked(sold({ x: text }));
    await update({ events: [sold({})] }, file);
    await expect(check({ events: [sold({ x: int.optional() })] }, file)).rejects.toThrow(
      'x was string',
    );
  });
});

describe('a change of tags', () => {
  const fields = { buyer: text };
  it.each([
    ['another key', ({ id }) => ({ product: id })],
    ['another field', ({ buyer }) => ({ item: buyer })],
    ['another letter case', ({ id }) => ({ item: id.toLowerCase() })],
    ['a further tag, which stored events lack', ({ id, buyer }) => ({ item: id, buyer })],
    ['none', () => ({})],
    ['a function that throws', ({ id }) => ({ item: id.split('@')[1].trim() })],
  ])('fails: %s', async (_, tags) => {
    await expect(
      check({ events: [sold(fields, { tags })] }, await locked(sold(fields))),
    ).rejects.toThrow('its tags were [item:<Id>]');
  });

  it('passes if the new tag is made from a new, optional field', async () => {
    const after = sold(
      { buyer: text.optional() },
      { tags: ({ id, buyer }) => ({ item: id, buyer }) },
    );
    expect(await check({ events: [after] }, await locked(sold({})))).toEqual([]);
  });
});

describe('a new version', () => {
  const [V1, V2] = [sold({ n: text }), sold({ n: int }, { version: 2 })];
  const upcasting = (schema) => ({
    events: [V2],
    upcasters: [
      defineUpcaster({
        from: { name: 'Sold', version: 1, schema },
        to: V2,
        upcast: (old) => ({ ...old, n: 1 }),
      }),
    ],
  });

  it('needs an upcaster that takes what was stored, and needs it for ever', async () => {
    const file = await locked(V1);
    await expect(check({ events: [V2] }, file)).rejects.toThrow(
      `Add an upcaster from { name: 'Sold', version: 1 } to Sold v2`,
    );
    await expect(check(upcasting(V2.schema), file)).rejects.toThrow(
      'as its upcaster reads it: n was string',
    );
    expect(await check(upcasting(V1.schema), file)).toEqual(['Sold v2']);
    await update(upcasting(V1.schema), file);
    expect(await check(upcasting(V1.schema), file)).toEqual([]);
    await expect(check({ events: [V2] }, file)).rejects.toThrow('Sold v1 can no longer be read');
  });

  it('cannot rename a tag', async () => {
    const to = sold({ n: text }, { version: 2, tags: ({ id }) => ({ product: id }) });
    const upcasters = [defineUpcaster({ from: V1, to, upcast: (old) => old })];
    await expect(check({ events: [to], upcasters }, await locked(V1))).rejects.toThrow(
      'stored with the tag item, so nothing would find it by product',
    );
  });

  it('is needed for an event that is removed too', async () => {
    const file = await locked(V1);
    await expect(check({}, file)).rejects.toThrow('with `to: []` if it no longer matters');
    expect(
      await check({ upcasters: [defineUpcaster({ from: V1, to: [], upcast: () => [] })] }, file),
    ).toEqual([]);
  });
});

describe('the file', () => {
  it('takes a breaking change only by force', async () => {
    const file = await locked(sold({}));
    const [before, after] = [readFileSync(file, 'utf8'), { events: [sold({ x: text })] }];
    await expect(update(after, file)).rejects.toThrow('npm run lock -- --force');
    expect(readFileSync(file, 'utf8')).toBe(before);
    await update(after, file, true);
    expect(await check(after, file)).toEqual([]);
  });

  it('is read with a byte-order mark, and refused if it is missing or in conflict', async () => {
    const release = { events: [sold({})] };
    const file = await locked(...release.events);
    writeFileSync(file, `\uFEFF${readFileSync(file, 'utf8').replaceAll('\n', '\r\n')}`);
    expect(await check(release, file)).toEqual([]);
    await expect(check(release, `${file}.gone`)).rejects.toThrow('Make it with: npm run lock');
    writeFileSync(file, '<<<<<<< HEAD');
    await expect(check(release, file)).rejects.toThrow('Restore it from version control');
  });
});
