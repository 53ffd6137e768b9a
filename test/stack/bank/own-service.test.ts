import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { clientOf } from '../../support/http.ts';
import { startProcess } from '../../support/process.ts';
import { scratchCopy, shell, succeed } from '../../support/scratch.ts';

const AFFECTED_TESTS = [
  ...['apps/', 'test/api', 'test/docs', 'test/recipes', 'test/tooling'],
  ...['docs.test', 'telemetry/metrics', 'telemetry/traces'],
];

it('becomes a team’s own service, with no bank left', { timeout: 1_200_000 }, async () => {
  const cwd = await scratchCopy();
  await succeed('npm run remove-bank && npm run build', { cwd });
  expect(await shell('npm start --silent', { cwd })).toEqual({
    code: 1,
    output: expect.stringContaining('npm run new'),
  });

  await succeed('npm run new -- orders', { cwd });
  await succeed('npm run new:feature -- orders customer-delivery-addresses', { cwd });
  await succeed('git init --quiet', { cwd });
  for (const check of ['lint', 'typecheck', 'format:check', 'layers', 'build']) {
    await succeed(`npm run ${check}`, { cwd });
  }
  // Most tests of the libs read nothing that has changed, and have run already. They must only load.
  await succeed('npx vitest list --mode all', { cwd });
  const tests = `npm test -- --reporter=verbose ${AFFECTED_TESTS.join(' ')}`;
  expect(await succeed(tests, { cwd, env: { CI: 'true' } })).toMatch(
    /✓ .*apps\/orders\/customer-delivery-addresses\/routes\.test\.ts/,
  );
  const messages = join(cwd, 'apps/orders/orders/messages.ts');
  const written = readFileSync(messages, 'utf8');
  writeFileSync(messages, written.replace('name: Name }', 'name: Name, price: z.int() }'));
  expect(await shell('npm test -- apps/orders/events', { cwd })).toEqual({
    code: 1,
    output: expect.stringContaining('OrderCreated v1: price is required'),
  });
  writeFileSync(messages, written);
  expect(existsSync(join(cwd, 'dist/apps/bank/main.js'))).toBe(false);

  const service = await startProcess(join(cwd, 'scripts/start.js'), { cwd });
  onTestFinished(async () => void (await service.stop()));
  const api = clientOf(service.url);
  const created = await api.post('/orders', { orderId: 'first', name: 'Tea' });
  const position = { 'min-event-position': created.headers['event-position'] };
  expect((await api.get('/orders/first', position)).body).toEqual({
    orderId: 'first',
    name: 'Tea',
    version: 1,
  });
  expect((await clientOf(service.adminUrl).get('/metrics')).body).toContain('service="orders"');
});
