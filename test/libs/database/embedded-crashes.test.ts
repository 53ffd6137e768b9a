import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { temporaryFolder } from '../../support/folders.ts';
import { isPortFree } from '../../support/ports.ts';
import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';
import { serverPid, spawnOwner, start, urlOf } from './fixtures/embedded.ts';

const parentOf = (pid: number): number =>
  Number(execFileSync('ps', ['-o', 'ppid=', '-p', String(pid)], { encoding: 'utf8' }));

describe('the embedded Postgres after kill -9', () => {
  it('stops when its owner dies', async () => {
    const dataDir = await temporaryFolder();
    const owner = spawnOwner(dataDir);
    const port = Number(new URL(await urlOf(owner)).port);

    owner.signal('SIGKILL');

    await until(() => !existsSync(join(dataDir, 'lock.sock')));
    expect(await isPortFree(port)).toBe(true);
  });

  it.each([
    { killed: 'the owner', count: 1 },
    { killed: 'the owner and the watchdog', count: 2 },
    { killed: 'the owner, the watchdog and the server', count: 3 },
  ])('restarts at once with its data when $killed died', async ({ count }) => {
    const dataDir = await temporaryFolder();
    const owner = spawnOwner(dataDir);
    const before = await urlOf(owner);
    await runSql(before, 'CREATE TABLE kept AS SELECT 7 AS n');
    const server = await serverPid(dataDir);

    const victims = [owner.pid, parentOf(server), server].slice(0, count);
    for (const pid of victims.reverse()) process.kill(pid, 'SIGKILL');
    const { url } = await start({ dataDir });

    expect(await runSql(url, 'TABLE kept')).toEqual([{ n: 7 }]);
    expect(await serverPid(dataDir)).not.toBe(server);
    if (url !== before) await expect(runSql(before, 'SELECT 1')).rejects.toThrow();
  });

  it('starts afresh when the first start died half-way through initdb', async () => {
    const dataDir = await temporaryFolder();
    const owner = spawnOwner(dataDir);
    await until(() =>
      readdirSync(dataDir).some((entry) => existsSync(join(dataDir, entry, 'postgres', 'global'))),
    );
    owner.signal('SIGKILL');
    expect(existsSync(join(dataDir, 'postgres'))).toBe(false);

    const { url } = await start({ dataDir });

    expect(await runSql(url, 'SELECT 1 AS n')).toEqual([{ n: 1 }]);
    expect(readdirSync(dataDir).filter((entry) => entry.startsWith('.initdb'))).toEqual([]);
  });
});
