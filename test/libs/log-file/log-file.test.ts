import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { handle } from '#commands';
import { exportLog, importLog } from '#log-file/internal';
import { defineCommand, defineEvent } from '#messaging';
import { defineHandlers } from '#processors';
import { defineSaga } from '#sagas';
import { TestClock } from '#testing';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';

const schema = z.object({ id: z.string(), text: z.string() });
const Noted = defineEvent('Noted', { schema, tags: ({ id }) => ({ note: id }) });
const Scanned = defineEvent('Scanned', { schema, format: 'bytes' });
const Note = defineCommand('Note', { schema });
const events = [Noted, Scanned];

async function start(feature = {}, options = {}) {
  const commands = [handle(Note, (note, { append }) => append(Noted(note)))];
  const service = await startTestService({ commands, events, ...feature }, options);
  const table = (name) =>
    runSql(service.databaseUrl, `select t::text from test.${name} t order by position, t::text`);
  return {
    ...service,
    tables: async () => [await table('events'), await table('event_tags')],
    export: async () =>
      (await Readable.from(exportLog(service.store, () => undefined)).toArray()).join(''),
    import(content, { chunkBytes = 65_536, ...given } = {}) {
      const bytes = Buffer.from(content);
      const chunks = Array.from({ length: Math.ceil(bytes.length / chunkBytes) }, (_, at) =>
        bytes.subarray(at * chunkBytes, (at + 1) * chunkBytes),
      );
      return importLog(Readable.from(chunks), service, {
        events,
        unchecked: false,
        onProgress: () => undefined,
        ...given,
      });
    },
  };
}

const line = (fields = {}) =>
  JSON.stringify({
    id: randomUUID(),
    name: 'Noted',
    time: '2020-01-02T03:04:05.678Z',
    payload: { id: 'n', text: '' },
    ...fields,
  });
const lines = (count) =>
  Array.from({ length: count }, (_, at) => line({ payload: { id: 'n', text: String(at) } }));

it('copies a log exactly, whatever its text, and adds nothing the second time', async () => {
  const [source, target] = [await start(), await start()];
  const nasty = ['\0', '\ud800', '\\N', '\\.', '\t\r\n', '"{},', '\u2028', 'NULL', '😀'];
  const texts = [...nasty, ...fc.sample(fc.string({ unit: 'binary' }), { seed: 1, numRuns: 200 })];
  const made = texts.flatMap((text) => {
    const id = text.replace(/[\p{Cc}\p{Cs}]/gu, '');
    return [Noted({ id, text }, { correlationId: id, text }), Scanned({ id, text })];
  });
  const twice = Noted({ id: 'twice', text: 'x'.repeat(250_000) });
  await source.store.append([...made, twice, twice]);
  const file = await source.export();
  expect(await target.import(file)).toEqual({ stored: made.length + 2, skipped: 0 });
  expect(await target.import(file)).toEqual({ stored: 0, skipped: made.length + 2 });
  expect(await target.tables()).toEqual(await source.tables());
  expect(await target.export()).toBe(file);
});

it('names the first bad line, whatever is wrong with later ones', async () => {
  const file = [line(), line({ tags: [], payload: {} }), '{'].join('\n');
  await expect((await start()).import(file)).rejects.toThrow(/^Line 2:/);
});

it('reads a file however it was saved, and however it arrives', async () => {
  const service = await start();
  // In UTF-16, these two hold the bytes of a line break between them.
  const clean = [line({ payload: { id: 'é', text: '\u0a41\u0100\u0a41😀' } }), line()].join('\n');
  await service.import(clean);
  const untidy = `\r\n${clean.replace('\n', ' \r\n\t\r\n')}\r\n\r\n`;
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const files = [
    untidy,
    `\ufeff${untidy}`,
    utf16(clean),
    utf16(`\ufeff${untidy}`),
    utf16(`\ufeff${untidy}`).swap16(),
  ];
  for (const file of files) {
    for (const chunkBytes of [1, 7, 4096])
      expect(await service.import(file, { chunkBytes })).toEqual({ stored: 0, skipped: 2 });
  }
  expect(await service.import('')).toEqual({ stored: 0, skipped: 0 });
  expect(JSON.parse((await service.export()).split('\n')[0])).toMatchObject({
    version: 1,
    tags: ['note:é'],
    metadata: {},
  });
});

it('names a bad line by its number, and stores nothing', async () => {
  const service = await start();
  const good = line();
  const faults = [
    ['not valid JSON', line().slice(0, -5)],
    ['expected object', '[]'],
    ['id: Expected a UUID', line({ id: '7' })],
    ['time: Expected a time', line({ time: '2020-02-30T00:00:00Z' })],
    ['time: Expected a year', line({ time: '0000-01-01T00:00:00Z' })],
    ['version', line({ version: 2 ** 31 })],
    ['type: Unknown field', line({ type: 'Noted' })],
    ['metadata.count', line({ metadata: { count: 1 } })],
    ['tags.0: Expected key:value', line({ tags: ['n'] })],
    ['tags.0: Holds a control', line({ tags: ['note:\n'] })],
    ['tags: One is given more than once', line({ tags: ['note:n', 'note:n'] })],
    ['without the tag "note:n"', line({ tags: ['note:other'] })],
    ['payload: Give either', line({ payload: undefined })],
    ['payload: Give either', line({ data: 'AA==' })],
    ['the limit is 262144', line({ payload: { id: 'n', text: 'x'.repeat(300_000) } })],
    ['text: Invalid input', line({ tags: ['note:n'], payload: { id: 'n', text: 1 } })],
    ['Noteed v1 is not defined', line({ name: 'Noteed', tags: [] })],
    ['no upcaster leads from v2', line({ version: 2, tags: [] })],
    ['cannot be read exactly', line().replace('"text"', '"count":9007199254740993,"text"')],
    ['It has the id of line 1', good],
    ['not valid UTF-8', Buffer.from(line({ payload: { id: 'é', text: '' } }), 'latin1')],
    ['It is too long', 'x'.repeat(17 * 2 ** 20)],
  ];
  for (const [fault, bad] of faults) {
    const file = Buffer.concat(
      [`${good}\n\n`, bad, `\n${line()}\n`].map((part) => Buffer.from(part)),
    );
    const message = await service.import(file).catch((error) => error.message);
    expect(message).toMatch(/^Line 3: /);
    expect(message).toContain(fault);
  }
  await expect(service.import([...lines(6000), '{'].join('\n'))).rejects.toThrow('Line 6001');
  expect(await service.store.index.head()).toBe(0);
});

it('refuses an id that the log has for another event, and takes unknown events when told to', async () => {
  const service = await start();
  const id = randomUUID();
  await service.import(line({ id, name: 'Unknown', tags: [] }), { unchecked: true });
  await expect(service.import(`${line()}\n${line({ id })}`)).rejects.toThrow(
    'Line 2: The log has another event with its id, at position 1.',
  );
  expect(await service.store.index.head()).toBe(1);
});

it('goes on from where it broke off, beside commands and another import, with no hole', async () => {
  const service = await start();
  const file = lines(12_000).join('\n');
  const breakOff = (done, total) => {
    if (total && done > 0) throw new Error('Broken off.');
  };
  await expect(service.import(file, { onProgress: breakOff })).rejects.toThrow('Broken off.');
  expect(await service.store.index.head()).toBe(5000);

  let [isDone, sent] = [false, 0];
  const imports = Promise.all([service.import(file), service.import(file)]).finally(
    () => (isDone = true),
  );
  for (; !isDone; sent++) await service.commands.send(Note({ id: 'live', text: '' }));
  expect((await imports).map(({ stored }) => stored).sort()).toEqual([0, 7000]);
  const stored = (await service.export())
    .trim()
    .split('\n')
    .map((text) => JSON.parse(text));
  expect([stored.length, stored.at(-1).position]).toEqual([12_000 + sent, 12_000 + sent]);
  expect(stored.filter(({ payload }) => payload.id === 'n').map(({ id }) => id)).toEqual(
    file.split('\n').map((text) => JSON.parse(text).id),
  );
});

it('brings imported events to read models, and not to sagas or handlers that skip replays', async () => {
  const seen = { reader: [], mailer: [], mixed: [], saga: [] };
  const note =
    (who) =>
    ({ id }) =>
      void seen[who].push(id);
  const clock = new TestClock();
  const service = await start(
    {
      processors: [
        defineHandlers('reader').on(Noted, ({ id }, { replaying }) =>
          seen.reader.push(`${id} ${replaying}`),
        ),
        defineHandlers('mailer', { replay: 'skip' }).on(Noted, note('mailer')),
        defineHandlers('mixed').on(Noted, note('mixed'), { replay: 'skip' }),
      ],
      sagas: [
        defineSaga('saga', { state: z.object({}), startAt: 'tail' }).startedBy(
          Noted,
          'id',
          (noted) => note('saga')(noted) ?? {},
        ),
      ],
    },
    { clock },
  );
  for (const id of ['a', 'b']) {
    await service.import(line({ payload: { id: `imported ${id}`, text: '' } }));
    await service.commands.send(Note({ id, text: '' }));
  }
  await clock.advance(0);
  for (const ids of Object.values(seen)) ids.sort();
  const live = ['a', 'b'];
  expect(seen).toEqual({
    reader: ['a false', 'b false', 'imported a true', 'imported b true'],
    mailer: live,
    mixed: live,
    saga: live,
  });
});

it('refuses one id for two events, though the file gives them different positions', async () => {
  const service = await start();
  const id = crypto.randomUUID();
  const lines = ['a', 'b'].map((text, at) =>
    line({ id, position: at + 1, payload: { id: 'n', text } }),
  );
  await expect(service.import(lines.join('\n'))).rejects.toThrow(
    'Line 2: It has the id of line 1.',
  );
});

it('reads a time as a database writes it', async () => {
  const service = await start();
  const times = [
    '2030-01-31 09:00:00.5+00',
    '2030-01-31T10:30:00.5+0130',
    '2030-01-31 08:00:00.5-01:00',
  ];
  await service.import(times.map((time) => line({ time })).join('\n'));
  const { records } = await service.store.read({ criteria: [{ types: ['Noted'], tags: [] }] });
  expect(records.map(({ time }) => time)).toEqual(times.map(() => '2030-01-31T09:00:00.500Z'));
});
