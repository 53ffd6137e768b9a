import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { readEnvironment, type Environment } from '#settings';
import { temporaryFolder } from '../../support/folders.ts';

const FILE = '# Réglages\nFIRST=Zoë 日本\n\nSECOND="two\nlines"\nLAST=3\n';

async function read(content: string | Buffer): Promise<Environment> {
  const folder = await temporaryFolder();
  await writeFile(join(folder, '.env'), content);
  return readEnvironment(folder);
}

afterEach(() => void vi.unstubAllEnvs());

describe('readEnvironment', () => {
  it.each([
    ['plain', FILE],
    ['with a byte-order mark', `\ufeff${FILE}`],
    ['with CRLF', FILE.replaceAll('\n', '\r\n')],
    ['with CR', FILE.replaceAll('\n', '\r')],
    ['without a last line end', FILE.trimEnd()],
    ['as PowerShell saves it', Buffer.from(`\ufeff${FILE.replaceAll('\n', '\r\n')}`, 'utf16le')],
    ['in unmarked UTF-16BE', Buffer.from(FILE, 'utf16le').swap16()],
  ])('reads a file %s', async (_, content) => {
    expect(await read(content)).toMatchObject({
      FIRST: 'Zoë 日本',
      SECOND: 'two\nlines',
      LAST: '3',
    });
  });

  it.each([
    ['\t export  VALUE\u00a0=  a b \t', 'a b'],
    ['VALUE=a#b=c # note', 'a#b=c'],
    ['VALUE= # note', ''],
    ['VALUE=" a # b " # "note"', ' a # b '],
    [String.raw`VALUE="a\n\"b\"\\ \d"`, 'a\n"b"\\ \\d'],
    [String.raw`VALUE='C:\new $HOME "x"'`, String.raw`C:\new $HOME "x"`],
    ["VALUE=it's", "it's"],
    ['VALUE=1\nVALUE=2', '2'],
  ])('reads %j', async (line, value) => {
    expect((await read(line)).VALUE).toBe(value);
  });

  it.each([
    'hunter2',
    'TOKEN: hunter2',
    'MY TOKEN=hunter2',
    'TOKEN="hunter2',
    'TOKEN="hunter2\nNEXT="x"',
    'TOKEN="x"hunter2',
    'TOKEN=“hunter2”',
    'TOKEN=hunter2\0',
  ])('refuses %j by its line number alone', async (line) => {
    const error: unknown = await read(`A="1\n2"\n${line}`).catch((thrown: unknown) => thrown);
    expect(error).toMatchObject({ code: 'invalid-settings' });
    expect(String(error)).toContain('.env, line 3 ');
    expect(String(error)).not.toContain('hunter2');
  });

  it('lists every bad line', async () => {
    await expect(read('one\nA=1\nthree')).rejects.toThrow(/line 1 .* line 3 /);
  });

  it('refuses a legacy code page rather than guess', async () => {
    await expect(read(Buffer.from('A=Zoë\n', 'latin1'))).rejects.toThrow('Save it as UTF-8');
  });

  it('lets the process win, even with an empty value, and leaves it unchanged', async () => {
    vi.stubEnv('FIRST', 'process');
    vi.stubEnv('SECOND', '');
    expect(await read(FILE)).toMatchObject({ FIRST: 'process', SECOND: '', LAST: '3' });
    expect(process.env.LAST).toBeUndefined();
  });

  it('needs no file, and passes over a folder of that name', async () => {
    const folder = await temporaryFolder();
    expect(readEnvironment(folder)).toEqual({ ...process.env });
    await mkdir(join(folder, '.env'));
    expect(readEnvironment(folder)).toEqual({ ...process.env });
  });
});
