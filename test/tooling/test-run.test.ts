import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { spawnChild, untilPrinted, type Child } from '../support/child.ts';
import { temporaryFolder } from '../support/folders.ts';
import { isPortFree } from '../support/ports.ts';
import { until } from '../support/until.ts';
import { scratchProject } from './fixtures/project.ts';

const SERVICE = `
  import { createServer } from 'node:http';
  createServer((_, response) => response.end()).listen(Number(process.env.ADMIN_PORT), '127.0.0.1');`;

/** A test that leaves a database and a frozen service behind, then does as told. */
const carelessTest = (ending: string): string => `
  import { writeFileSync } from 'node:fs';
  import { expect, it } from 'vitest';
  import { createDatabase } from './support/postgres.ts';
  import { startProcess } from './support/process.ts';

  it('is careless', async () => {
    const database = await createDatabase();
    const service = await startProcess('service.ts', { cwd: '.' });
    service.signal('SIGSTOP');
    writeFileSync('ports', [database.url, service.adminUrl].map((url) => new URL(url).port).join());
    console.log('all', 'started');
    ${ending}
  });`;

async function runTests(ending: string): Promise<{ npm: Child; cwd: string; temporary: string }> {
  const harness = ['vitest.config.ts', 'scripts', 'test/support', 'libs/database/embedded'];
  const cwd = await scratchProject(harness, {
    'service.ts': SERVICE,
    'test/careless.test.ts': carelessTest(ending),
  });
  const temporary = await temporaryFolder();
  const npm = spawnChild('npm', ['test'], { cwd, env: { TMPDIR: temporary, NO_COLOR: '1' } });
  return { npm, cwd, temporary };
}

async function portsUsed(cwd: string): Promise<number[]> {
  return (await readFile(join(cwd, 'ports'), 'utf8')).split(',').map(Number);
}

describe('npm test', () => {
  it('exits non-zero when a test fails, and leaves no Postgres or service behind', async () => {
    const { npm, cwd, temporary } = await runTests('expect(1).toBe(2);');

    expect((await npm.exited).code).toBe(1);
    expect(npm.output).toContain('expected 1 to be 2');
    const [postgres, service] = await portsUsed(cwd);
    expect(await isPortFree(postgres!)).toBe(true);
    await until(() => isPortFree(service!));
    expect((await readdir(temporary)).filter((name) => name.includes('postgres'))).toEqual([]);
  });

  it('leaves no Postgres or service behind when the run is killed', async () => {
    const { npm, cwd } = await runTests('await new Promise(() => {});');
    await untilPrinted(npm, /all started/);
    const ports = await portsUsed(cwd);
    expect(await Promise.all(ports.map(isPortFree))).toEqual([false, false]);

    process.kill(-npm.pid, 'SIGKILL');

    await until(async () => expect(await Promise.all(ports.map(isPortFree))).toEqual([true, true]));
  });
});
