import { expect, it } from 'vitest';
import { bank } from '../../../apps/bank/service.ts';
import { spawnNode } from '../../support/child.ts';
import { freePort } from '../../support/ports.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';

async function demo(...args) {
  const child = spawnNode('test/bank/demo/main.ts', { args: args.map(String) });
  return { ...(await child.exited), output: child.output };
}

it('sends traffic that is accepted and refused, and leaves dead letters', async () => {
  const port = await freePort();
  const env = { WEBHOOK_URL: `http://127.0.0.1:${port}` };
  const { url, admin } = await startTestService(bank, { env });
  const { code, output } = await demo(
    '--url',
    url,
    '--seconds=4',
    '--rate=60',
    '--webhook-port',
    port,
  );
  expect(code, output).toBe(0);
  for (const answer of ['200 OK', '201 Created', '202 Accepted', '422 insufficient-funds']) {
    expect(output).toContain(answer);
  }
  expect(output).toMatch(/accepted [1-9]\d* notifications and refused [1-9]/);
  expect(output).not.toMatch(/ {2}(500|no answer)/);
  await until(
    async () => (await admin.get('/admin/processors/notifications')).body.deadLetters > 0,
  );
});

it('says what is wrong with its options, or that no bank is there', async () => {
  expect(await demo('--rate=fast')).toMatchObject({
    code: 1,
    output: expect.stringContaining('at rate'),
  });
  const url = `http://127.0.0.1:${await freePort()}`;
  expect(await demo('--url', url, '--webhook-port', await freePort())).toMatchObject({
    code: 1,
    output: expect.stringContaining(`No account could be opened at ${url} (no answer).`),
  });
});
