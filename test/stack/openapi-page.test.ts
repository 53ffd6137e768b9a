import { expect, it, onTestFinished } from 'vitest';
import { jars } from '../libs/service/fixtures/jars.ts';
import { startTestService } from '../support/service.ts';
import { launchChromium, openPage } from './fixtures/browser.ts';

it('shows the OpenAPI page within the security policy', async () => {
  const { url } = await startTestService(jars);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await openPage(browser, `${url}/docs`);
  await page.getByText('AddCoin', { exact: true }).click({ timeout: 120_000 });
  expect(await page.locator('.responses-table').innerText()).toContain('Event-Position');
});
