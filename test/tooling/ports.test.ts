import { expect, it } from 'vitest';
import { spawnChild } from '../support/child.ts';
import { freePort, isPortFree } from '../support/ports.ts';

it('keeps a port that it has handed out from other test processes, and free for its owner', async () => {
  const port = await freePort();
  const script = `
    import { reservePort } from './test/support/ports.ts';
    console.log('reserved:', await reservePort(${port}));`;
  const other = spawnChild(process.execPath, ['--import=tsx', '--input-type=module', '-e', script]);
  await other.exited;
  expect(other.output).toBe('reserved: false\n');
  expect(await isPortFree(port)).toBe(true);
});
