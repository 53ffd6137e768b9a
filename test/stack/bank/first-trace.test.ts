import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { builtEntry } from '../../support/built.ts';
import { startProcess } from '../../support/process.ts';
import { freshDatabase } from '../../support/service.ts';
import { replay, transcriptOf } from '../../support/transcript.ts';
import { until } from '../../support/until.ts';
import { openPage } from '../fixtures/browser.ts';
import { browser, shows } from '../fixtures/console.ts';

test('the README’s tour ends in the whole trace of a transfer, with no setting and no token typed', async () => {
  const bank = await startProcess(await builtEntry(), {
    env: { DATABASE_URL: await freshDatabase() },
  });
  onTestFinished(() => bank.stop());
  await replay(transcriptOf(readFileSync('README.md', 'utf8')), bank.url);
  const [, address] = await until(() => /Signed in +(\S+)/.exec(bank.output));
  const page = await openPage(browser, address);
  await page.getByRole('link', { name: 'POST /transfers', exact: true }).click();
  const spans = page.getByRole('region', { name: 'Spans' });
  for (const name of [
    'EventStore.append',
    'transfer-summaries',
    'Saga.handle',
    'CommandBus.handle HoldMoney',
    'account-summaries',
  ]) {
    await shows(spans, name);
  }
  await page
    .getByRole('navigation', { name: 'Traces that link here' })
    .getByRole('link', { name: 'Saga.handle' })
    .click();
  await shows(spans, 'CommandBus.handle AcceptTransfer');
  expect(bank.output).not.toContain(bank.adminToken);
});
