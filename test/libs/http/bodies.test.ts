import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { startNotes } from './fixtures/notes.ts';

const typed = (type) => ({ 'content-type': type });
const json = typed('application/json');

it('stores the same text however the JSON was saved', async () => {
  const { put, stored } = await startNotes();
  const text = 'Zoë paid €5';
  const clean = JSON.stringify({ text }, null, 2);
  const utf16 = () => Buffer.from(`\uFEFF${clean}\r\n`, 'utf16le');
  const forms = [
    [`\uFEFF${clean}`, json],
    [clean.replaceAll('\n', '\r\n'), json],
    [clean, typed('Application/JSON; Charset="UTF-8"')],
    [clean, typed('application/merge-patch+json')],
    [utf16(), json],
    [utf16().swap16(), typed('application/json; charset=utf-8')],
    [utf16().subarray(2), json],
    [
      Buffer.from(clean.replace('€', '\x80'), 'latin1'),
      typed('application/json; charset=windows-1252'),
    ],
    [ReadableStream.from([...Buffer.from(clean)].map((byte) => Uint8Array.of(byte))), json],
  ];
  for (const [body, headers] of forms) expect((await put(body, headers)).status).toBe(200);
  expect((await stored()).map(({ payload }) => payload.text)).toEqual(forms.map(() => text));
});

it('says why it cannot read a body, and stores nothing', async () => {
  const { put, stored } = await startNotes();
  const cases = [
    [Buffer.from('{"text":"Zoë"}', 'latin1'), json, 400, 'not valid UTF-8'],
    ['{"text":"a"', json, 400, 'not valid JSON'],
    ['{"text":"a","text":"b"}', json, 400, 'text: Given more than once'],
    ['[]', json, 400, 'must be a JSON object'],
    ['null', json, 400, 'must be a JSON object'],
    ['{"data":{"__proto__":{}}}', json, 400, '__proto__'],
    ['{}', typed('application/x-www-form-urlencoded'), 415, 'Content-Type: application/json'],
    ['{}', typed('json'), 415, 'Content-Type: application/json'],
    [Buffer.from('{}'), {}, 415, 'It was missing'],
    ['{}', typed('application/json; charset=klingon'), 415, 'Use UTF-8'],
    [gzipSync('{}'), { ...json, 'content-encoding': 'gzip' }, 415, 'without Content-Encoding'],
  ];
  for (const [body, headers, status, detail] of cases) {
    expect((await put(body, headers)).body).toMatchObject({
      status,
      detail: expect.stringContaining(detail),
    });
  }
  expect(await stored()).toEqual([]);
});

it('needs no body where no field is required, whatever the content type', async () => {
  const { put } = await startNotes();
  for (const type of ['application/json', 'application/x-www-form-urlencoded', 'nonsense', '']) {
    expect((await put(undefined, typed(type))).status).toBe(200);
  }
  expect((await put('\r\n')).status).toBe(200);
});
