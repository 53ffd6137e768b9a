import { gunzipSync, gzipSync } from 'node:zlib';
import { handle } from '#commands';
import { Converter, defineFormat, defineUpcaster } from '#conversion';
import { defineDecisionModel } from '#entities';
import { defineCommand, defineEvent } from '#messaging';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { openStore } from '../event-store/fixtures/store.ts';

const gzip = defineFormat('gzip', {
  wraps: 'bytes',
  encode: (bytes: Uint8Array) => gzipSync(bytes),
  decode: (zipped) => gunzipSync(zipped),
});

const ReportFiled = defineEvent('ReportFiled', {
  schema: z.object({ text: z.string() }),
  format: 'gzip',
});

const text = 'All is well. '.repeat(1000);
const withGzip = () => new Converter().register(gzip);

describe('a format', () => {
  it('can be read after registering one step', () => {
    const converter = new Converter().register({
      from: 'gzip',
      to: 'bytes',
      convert: gzip[1].convert,
    });
    const payload = converter.convert(
      gzipSync('{"text":"a"}'),
      'gzip',
      'payload',
      ReportFiled.schema,
    );
    expect(payload).toEqual({ text: 'a' });
  });

  it('is what a service stores its events in, and loads them from', async () => {
    const File = defineCommand('File', { schema: ReportFiled.schema, result: z.string() });
    const Last = defineDecisionModel('Last', { tags: () => ({}), initial: '' }).on(
      ReportFiled,
      (_, report) => report.text,
    );
    const file = handle(File, async (report, { load, append }) => {
      const last = await load(Last, null);
      append(ReportFiled(report));
      return last;
    });
    const { commands, database } = await startTestService(
      { name: 'reports', features: [{ commands: [file] }], converters: [gzip] },
      { env: { ENTITY_CACHE_SIZE: '0' } },
    );
    await commands.send(File({ text }));
    expect(await commands.send(File({ text: '' }))).toBe(text);

    const [row] = (await database.pool.read('select * from events where position = 1')).rows;
    expect(row).toMatchObject({ format: 'gzip', payload: null });
    expect(JSON.parse(gunzipSync(row.data).toString())).toEqual({ text });
  });

  it('belongs to each stored event, so that a later version can have another', async () => {
    const old = await openStore({ converter: withGzip() });
    await old.store.append([ReportFiled({ text })]);
    const Plain = defineEvent('ReportFiled', { version: 2, schema: z.object({ size: z.int() }) });
    const upcaster = defineUpcaster({
      from: ReportFiled,
      to: Plain,
      upcast: (report) => ({ size: report.text.length }),
    });
    const { store, events } = await old.another({ converter: withGzip(), upcasters: [upcaster] });
    await store.append([Plain({ size: 1 })]);
    expect((await events()).map(({ payload }) => payload.size)).toEqual([text.length, 1]);
  });

  it('is named in the error of a node that lacks it', async () => {
    const able = await openStore({ converter: withGzip() });
    const { store, events } = await able.another();
    await able.store.append([ReportFiled({ text })]);
    await expect(store.append([ReportFiled({ text })])).rejects.toThrow(/payload to gzip/);
    await expect(events()).rejects.toThrow(/position 1 cannot be read. Nothing converts gzip/);
  });
});
