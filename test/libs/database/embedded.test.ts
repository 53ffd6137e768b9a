import { cp, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { temporaryFolder } from '../../support/folders.ts';
import { freePort, isPortFree } from '../../support/ports.ts';
import { runSql } from '../../support/postgres.ts';
import { start } from './fixtures/embedded.ts';

describe('the embedded Postgres', () => {
  it('is durable, in UTF-8, on loopback only, and behind a private password', async () => {
    const dataDir = join(await temporaryFolder(), 'données', 'x'.repeat(120));
    const { url } = await start({ dataDir, settings: { work_mem: '7MB', listen_addresses: '' } });

    const rows = await runSql<{ name: string; setting: string }>(url, 'SHOW ALL');
    expect(Object.fromEntries(rows.map((row) => [row.name, row.setting]))).toMatchObject({
      fsync: 'on',
      server_encoding: 'UTF8',
      listen_addresses: '127.0.0.1',
      unix_socket_directories: '',
      work_mem: '7MB',
    });
    expect(await runSql(url, "SELECT lower('ÉΩ')")).toEqual([{ lower: 'éω' }]);
    expect((await stat(join(dataDir, 'password'))).mode & 0o777).toBe(0o600);
    const wrong = Object.assign(new URL(url), { password: 'wrong' });
    await expect(runSql(wrong.href, 'SELECT 1')).rejects.toThrow('password authentication failed');
  });

  it.each(['fast', 'immediate'] as const)('keeps data and URL over a stop (%s)', async (mode) => {
    const options = { dataDir: await temporaryFolder(), port: await freePort() };
    const first = await start(options);
    await runSql(first.url, 'CREATE TABLE kept AS SELECT 7 AS n');
    await first.stop(mode);
    expect(await isPortFree(options.port)).toBe(true);

    await start(options);
    expect(await runSql(first.url, 'TABLE kept')).toEqual([{ n: 7 }]);
  });

  it('refuses a folder that is in use, in one line, and leaves its user alone', async () => {
    const dataDir = await temporaryFolder();
    const { url } = await start({ dataDir });

    await expect(start({ dataDir })).rejects.toThrow(
      new RegExp(`^.* in use by process ${process.pid}\\. Set DATA_DIR.*$`),
    );
    expect(await runSql(url, 'SELECT 1 AS n')).toEqual([{ n: 1 }]);
  });

  it('lets one of three simultaneous first starts have the folder', async () => {
    const dataDir = await temporaryFolder();
    const results = await Promise.allSettled([1, 2, 3].map(() => start({ dataDir })));
    expect(results.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
  });

  it('serves a copy of a live folder without stopping the original', async () => {
    const [dataDir, copy] = [await temporaryFolder(), await temporaryFolder()];
    const original = await start({ dataDir });
    await runSql(original.url, 'CREATE TABLE kept AS SELECT 7 AS n');
    await cp(dataDir, copy, { recursive: true, filter: (path) => !path.endsWith('.sock') });

    const second = await start({ dataDir: copy });
    expect(await runSql(second.url, 'TABLE kept')).toEqual([{ n: 7 }]);
    expect(await runSql(original.url, 'TABLE kept')).toEqual([{ n: 7 }]);
  });

  it('says what is wrong with a port, a setting, a folder or a lost password', async () => {
    const port = await freePort();
    await start({ dataDir: await temporaryFolder(), port });
    const dataDir = await temporaryFolder();

    await expect(start({ dataDir, port })).rejects.toThrow(`cannot listen on port ${port}`);
    await expect(start({ dataDir, settings: { no_such: 1 } })).rejects.toThrow(
      'unrecognized configuration parameter "no_such"',
    );
    await writeFile(join(dataDir, 'file'), '');
    await expect(start({ dataDir: join(dataDir, 'file') })).rejects.toThrow('Set DATA_DIR');
    await rm(join(dataDir, 'password'));
    await expect(start({ dataDir })).rejects.toThrow('is missing. Restore it');
  });
});
