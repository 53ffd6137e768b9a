import { defineHandlers } from '#processors';
import { describe, expect, onTestFinished, test } from 'vitest';
import { shelves, startNode } from '../libs/read-models/fixtures/shelves.ts';
import { session } from '../libs/service/fixtures/checks.ts';
import { startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';
import { openPage } from './fixtures/browser.ts';
import { browser, button, go, hasTexts, heading, openConsole } from './fixtures/console.ts';
import { rowWith, shows, signIn, tells } from './fixtures/console.ts';
import { startShop } from './fixtures/shop.ts';

const titles = (page) => page.locator('.disclosure');
const stored = (shop, head) => until(async () => (await shop.read('/events')).head === head);

async function confirm(page, row, verb) {
  await button(row, `${verb}…`).click();
  await button(page.getByRole('dialog'), verb).click();
}

test('an orphan is shown, and can be moved or retired', async () => {
  const releaseOf = (...names) => ({ processors: names.map((name) => defineHandlers(name)) });
  const old = await startTestService(releaseOf('mail', 'audit'));
  await old.stop();
  const service = await startTestService(releaseOf('post'), {
    env: { DATABASE_URL: old.databaseUrl },
  });
  const page = await openConsole(service, 'releases');
  await shows(page.getByRole('table', { name: 'Nodes' }), service.releases.node);

  await button(rowWith(page, 'mail'), 'Move…').click();
  await page.getByLabel('To the processor named').fill('<b>');
  await page.keyboard.press('Enter');
  await shows(page.getByRole('alert'), 'No live node defines a processor <b>.');
  await page.getByLabel('To the processor named').fill('post');
  await page.keyboard.press('Enter');
  await tells(page, 'Moved mail to post.');
  await confirm(page, rowWith(page, 'audit'), 'Retire');
  await heading(page, 'Nothing is orphaned');
});

test('a rebuild shows how far it is, can be cancelled, and says why it has failed', async () => {
  let broken = false;
  const node = await startNode(shelves({ worthOf: (n) => (broken ? n.no.such : n) }));
  await node.read('a', await node.stock('a'));
  const reader = await session(node.databaseUrl, 'begin; table test.shelves');
  const page = await openConsole(node, 'processors');
  const row = rowWith(page, 'shelves');
  await button(row, 'Rebuild').click();
  await shows(row, 'rebuild 100%');
  await button(row, 'Cancel rebuild').click();
  await tells(page, 'Cancelled the rebuild of shelves.');
  await reader.query('commit');
  broken = true;
  await button(row, 'Rebuild').click();
  await shows(row, 'rebuild failed');
  await titles(page).first().click();
  await shows(page, 'Stocked at position 1 cannot be handled.');
});

describe('the token', () => {
  test('is refused if wrong, kept through a reload, and forgotten on signing out', async () => {
    const shop = await startShop();
    const page = await openPage(browser, shop.adminUrl);
    await signIn(page, 'wrong');
    await shows(page.getByRole('alert'), 'This is not the admin token.');
    await signIn(page, shop.adminToken);
    await heading(page, 'Overview');
    await page.reload();
    await heading(page, 'Overview');
    expect(await page.title()).toBe('Overview · shop');
    expect(await page.evaluate('JSON.stringify(localStorage) + location')).not.toContain(
      shop.adminToken,
    );
    await button(page, 'Sign out').click();
    await page.getByLabel('Admin token').waitFor();
    expect(await page.evaluate('sessionStorage.length')).toBe(0);
  });

  test('is asked for again when the service comes back with another', async () => {
    const shop = await startShop();
    const page = await openConsole(shop, 'processors');
    await rowWith(page, 'ledger').waitFor();
    await shop.stop();
    await shows(page.getByRole('alert'), 'Out of date. The service does not answer.');
    expect(await rowWith(page, 'ledger').isVisible()).toBe(true);
    await go(page, 'Sagas');
    await shows(page.getByRole('alert'), 'Could not load.');
    const ADMIN_TOKEN = 'another-admin-token-0123456789';
    await startShop({ ADMIN_PORT: new URL(shop.adminUrl).port, ADMIN_TOKEN });
    await shows(page.getByRole('alert'), 'no longer takes this token');
    await signIn(page, ADMIN_TOKEN);
    await heading(page, 'No running sagas');
  });
});

describe('processors', () => {
  test('show their lag while paused, and catch up when resumed', async () => {
    const shop = await startShop();
    const page = await openConsole(shop, 'processors');
    const ledger = rowWith(page, 'ledger');
    await button(ledger, 'Pause').click();
    await shows(ledger, 'paused');
    for (const order of ['a', 'b', 'c']) await shop.place(order);
    await shows(ledger.getByRole('cell').nth(2), /^6\b/);
    // 6 on an axis of 10, from the top.
    const line = page
      .getByRole('img', { name: 'Lag over time' })
      .locator('path', { hasText: 'ledger' });
    expect(await line.getAttribute('d')).toMatch(/^M[\d.]+ 100\.0.*[ML]100\.0 40\.0$/);
    expect(shop.seen.booked).toEqual([]);
    await button(ledger, 'Resume').click();
    await shows(ledger.getByRole('cell').nth(2), /^0\s*$/);
    expect(shop.seen.booked).toEqual(['a', 'b', 'c']);
  });

  test('have their segments split, merged and released', async () => {
    const shop = await startShop();
    const page = await openConsole(shop, 'processors');
    await button(page, 'ledger').click();
    const segments = page
      .getByRole('table', { name: 'Segments of ledger' })
      .locator('> tbody > tr');
    const shares = segments.locator('td:nth-child(2)');
    await shows(segments, (await shop.read('/describe')).processors.node);
    await button(segments.first(), 'Split').click();
    await hasTexts(shares, ['1/2', '1/2']);
    await button(segments.nth(1), 'Split').click();
    await hasTexts(shares, ['1/2', '1/4', '1/4']);
    await button(segments.first(), 'Merge').click();
    await tells(page, 'is itself split');
    await button(segments.nth(2), 'Merge').click();
    await hasTexts(shares, ['1/2', '1/2']);

    const released = page.waitForResponse('**/admin/processors/ledger/segments/1/release');
    await button(segments.nth(1), 'Release').click();
    expect((await released).ok()).toBe(true);
    await tells(page, 'Released segment 1 of ledger.');
  });

  test('are reset only once confirmed, and show how far the replay is', async () => {
    const shop = await startShop();
    for (const [index, order] of ['a', 'b'].entries()) {
      await shop.place(order);
      await stored(shop, 2 * index + 2);
    }
    await until(async () => (await shop.read('/processors/ledger')).lag === 0);
    const page = await openConsole(shop, 'processors');
    const [ledger, dialog] = [rowWith(page, 'ledger'), page.getByRole('dialog')];
    await button(ledger, 'Reset…').click();
    await dialog.getByLabel('to confirm').fill('mail');
    await button(dialog, 'Reset').click();
    await shows(dialog.getByRole('alert'), 'Type ledger to confirm.');
    expect(shop.seen.resets).toEqual([]);

    let open;
    shop.gates.set('b', new Promise((resolve) => (open = resolve)));
    onTestFinished(() => open());
    await dialog.getByLabel('to confirm').fill('ledger');
    await button(dialog, 'Reset').click();
    await shows(ledger, /replay (25|50)%/);
    open();
    await ledger.getByRole('progressbar').waitFor({ state: 'detached' });
    expect(shop.seen.booked).toEqual(['a', 'b', 'a', 'b']);
  });

  test('are reset to a place, with criteria and a context, or say why not', async () => {
    const shop = await startShop();
    await shop.place('a');
    await stored(shop, 2);
    const page = await openConsole(shop, 'processors');
    const dialog = page.getByRole('dialog');
    const reset = async (name, to, fields = {}) => {
      await button(rowWith(page, name), 'Reset…').click();
      await dialog.getByLabel('Go on from').selectOption(to);
      await dialog.getByText('More options').click();
      for (const [label, text] of Object.entries({ ...fields, 'to confirm': name })) {
        await dialog.getByLabel(label).fill(text);
      }
      const request = page.waitForRequest(`**/${name}/reset`);
      await button(dialog, 'Reset').click();
      return (await request).postDataJSON();
    };
    await reset('ledger', 'position', {
      'After position': '1',
      types: 'OrderPlaced',
      tags: 'order:a',
      Context: '{"why":1}',
    });
    await dialog.waitFor({ state: 'detached' });
    const criteria = [{ types: ['OrderPlaced'], tags: ['order:a'] }];
    expect(shop.seen.resets).toMatchObject([{ position: 1, criteria, context: { why: 1 } }]);

    const { to } = await reset('ledger', 'time', { 'local time': '2020-01-01T09:00' });
    expect(to).toEqual({ time: '2020-01-01T00:00:00.000Z' });
    await dialog.waitFor({ state: 'detached' });
    await reset('mail', 'head');
    await shows(dialog.getByRole('alert'), 'mail refuses resets.');
  });
});

test('dead letters show their cause and payload, and are retried or evicted', async () => {
  const shop = await startShop();
  shop.broken.mail = true;
  for (const order of ['a', 'b', 'c']) await shop.place(order, `Note ${order}`);
  await shop.pay('a');
  const page = await openConsole(shop, 'processors');
  await rowWith(page, 'mail').getByRole('link', { name: '4 letters' }).click();
  await shows(rowWith(page, 'order:b'), 'The mail server is down. Note b');
  await button(page, 'order:b').click();
  await shows(page.locator('pre'), '"note": "Note b"');
  await button(rowWith(page, 'order:b'), 'Retry').click();
  await tells(page, '1 sequence failed again.');

  shop.broken.mail = false;
  await button(rowWith(page, 'order:b'), 'Retry').click();
  await hasTexts(titles(page), ['order:a', 'order:c']);
  expect(shop.seen.mailed).toEqual(['b']);
  await button(rowWith(page, 'order:a'), 'Evict…').click();
  await button(page, 'Cancel').click();
  await confirm(page, rowWith(page, 'order:c'), 'Evict');
  await hasTexts(titles(page), ['order:a']);
  await button(page, 'Retry all').click();
  await heading(page, 'No dead letters');
  expect(shop.seen.mailed).toEqual(['b', 'a', 'a']);
});

test('sagas show their state, and their stuck commands are retried or dropped', async () => {
  const shop = await startShop();
  shop.broken.stock = true;
  for (const order of ['a', 'b']) await shop.place(order, `Note ${order}`);
  const page = await openConsole(shop, 'sagas');
  await titles(page).nth(1).click();
  await shows(page.locator('pre'), '"note": "Note b"');
  await go(page, 'Scheduled');
  await shows(rowWith(page, 'PaymentDue'), /in (59 min|1 h)/);
  await page.getByRole('link', { name: 'Stuck' }).click();
  await hasTexts(titles(page), ['ReserveStock', 'ReserveStock']);

  shop.broken.stock = false;
  await confirm(page, rowWith(page, 'The warehouse is closed. Note a'), 'Drop');
  await hasTexts(titles(page), ['ReserveStock']);
  await button(rowWith(page, 'The warehouse is closed. Note b'), 'Retry').click();
  await heading(page, 'Nothing is stuck');
  await until(async () => (await shop.read('/scheduled')).items.length === 2);
  const { items } = await shop.read('/events?type=StockReserved');
  expect(items.map(({ tags }) => tags)).toEqual([['order:b']]);
});

test('events are filtered by type and tag, and long lists have pages', async () => {
  const shop = await startShop();
  for (let order = 1; order <= 51; order++) await shop.place(`o&${order}`);
  await stored(shop, 102);
  const page = await openConsole(shop, 'events');
  const tags = page.getByRole('table').locator('.chip');
  const filterBy = async (term) => {
    await page.getByLabel('Filter by type or tag').fill(term);
    await page.keyboard.press('Enter');
  };
  await filterBy('OrderPlaced');
  await hasTexts(
    tags,
    Array.from({ length: 50 }, (_, index) => `order:o&${51 - index}`),
  );
  await page.getByRole('link', { name: 'Older' }).click();
  await hasTexts(tags, ['order:o&1']);
  await filterBy('order:o&7');
  await hasTexts(tags, ['order:o&7']);
  await page.getByRole('link', { name: 'Remove OrderPlaced' }).click();
  await hasTexts(titles(page), ['StockReserved', 'OrderPlaced']);
  await shop.pay('o&7');
  await hasTexts(titles(page), ['OrderShipped', 'OrderPaid', 'StockReserved', 'OrderPlaced']);
  await titles(page).first().click();
  await button(page, 'Follow the log').click();
  await shop.pay('o&7');
  await until(async () => (await titles(page).count()) === 5);
  await filterBy('order:none');
  await heading(page, 'No event matches');

  await shop.place('last');
  await go(page, 'Sagas');
  await button(page, 'Next').click();
  await hasTexts(titles(page), [expect.stringContaining('last')]);
  await button(page, 'Previous').click();
  await until(async () => (await titles(page).count()) === 50);
});

test('the flow of any event has both chains of its saga, and leads to the trace', async () => {
  const shop = await startShop({ JAEGER_URL: 'http://jaeger.test/ui/' });
  const traceId = '0af7651916cd43dd8448eb211c80319c';
  await shop.place('a', '', { traceparent: `00-${traceId}-b7ad6b7169203331-01` });
  await shop.place('other');
  await stored(shop, 4);
  await shop.pay('a');
  await stored(shop, 6);
  const page = await openConsole(shop, 'events?tag=order:a');
  const details = page.getByRole('complementary', { name: 'Details' });
  for (const type of ['OrderShipped', 'OrderPlaced']) {
    await rowWith(page, type).getByRole('link', { name: 'Flow' }).click();
    await hasTexts(page.locator('.node strong'), [
      ...['PlaceOrder', 'OrderPlaced', 'on OrderPlaced', 'ReserveStock', 'StockReserved'],
      ...['PayOrder', 'OrderPaid', 'on OrderPaid', 'ShipOrder', 'OrderShipped'],
    ]);
    await hasTexts(details.getByRole('heading'), [type]);
    await page.goBack();
  }
  await page.goForward();
  await button(page, 'command PlaceOrder').click();
  await shows(details, 'Commands are not stored.');
  const link = details.getByRole('link', { name: 'Open in Jaeger' });
  expect(await link.getAttribute('href')).toBe(`http://jaeger.test/ui/trace/${traceId}`);
  await page.goto(`${shop.adminUrl}/#/flow?event=99`);
  await heading(page, 'Nothing to draw');
});

test('markup in stored text stays text on every page', async () => {
  const markup = '<img src=x data-planted><b data-planted>x</b>';
  const shop = await startShop();
  Object.assign(shop.broken, { mail: true, stock: true, ledger: true });
  await shop.place(markup, markup, { origin: markup });
  await until(async () => (await shop.read('/scheduled?stuck=true')).items.length === 1);
  const page = await openConsole(shop, 'processors');
  const places = {
    processors: [button(page, 'ledger'), '.cause'],
    'dead-letters': [titles(page), '.disclosure', '.cause', '.chip', 'pre'],
    sagas: [titles(page), '.disclosure', '.preview', 'pre'],
    'scheduled?stuck': [titles(page), '.cause', 'pre'],
    [`events?tag=${encodeURIComponent(`order:${markup}`)}`]: [
      titles(page),
      '.on',
      '.preview',
      'pre',
    ],
    'flow?event=1': [page.getByText('Metadata'), '.chip', 'pre'],
  };
  for (const [route, [opener, ...selectors]] of Object.entries(places)) {
    await page.goto(`${shop.adminUrl}/#/${route}`);
    await page.reload();
    await opener.click();
    for (const selector of selectors) await shows(page.locator(selector), markup);
    expect(await page.locator('[data-planted]').count(), route).toBe(0);
  }
});

test('a service with nothing in it says so on every page, after loading', async () => {
  const service = await startTestService({});
  const page = await openConsole(service, 'processors');
  await heading(page, 'No processors');
  await go(page, 'Dead letters');
  await heading(page, 'No dead letters');
  await go(page, 'Scheduled');
  await heading(page, 'Nothing is scheduled');
  await go(page, 'Events');
  await heading(page, 'No events yet');

  const held = new Promise((resolve) => void page.route('**/admin/sagas*', resolve));
  await go(page, 'Sagas');
  await page.getByRole('status', { name: 'Loading' }).waitFor();
  await (await held).continue();
  await heading(page, 'No running sagas');
  await page.goto(`${service.adminUrl}/#/nowhere`);
  await heading(page, 'No such page');
});

test('the keyboard alone reaches pages, filters, actions and dialogs', async () => {
  const shop = await startShop();
  const page = await openConsole(shop, 'sagas');
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await press('7');
  await heading(page, 'Events');
  await press('/', '1', 'Enter');
  await page.getByRole('link', { name: 'Remove 1' }).waitFor();
  await press('Tab', '3');
  await rowWith(page, 'ledger').waitFor();
  await press('Tab', 'Tab', 'Enter');
  await tells(page, 'Paused ledger.');
  await press('Tab', 'Enter');
  await heading(page, 'Reset ledger?');
  await press('Escape');
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  await press('Shift+Tab', 'Space');
  await tells(page, 'Resumed ledger.');
});

test('colours follow the system until the operator chooses', async () => {
  const page = await openConsole(await startTestService({}), 'processors');
  const isDark = async () => {
    const colour = await page.evaluate('getComputedStyle(document.body).backgroundColor');
    return Number(/\d+/.exec(colour)[0]) < 128;
  };
  expect(await isDark()).toBe(false);
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await isDark()).toBe(true);
  await button(page, 'Theme: system').click();
  await button(page, 'Theme: dark').click();
  await button(page, 'Theme: light').waitFor();
  await page.reload();
  await heading(page, 'Processors');
  expect(await isDark()).toBe(false);
});

test('/docs draws the OpenAPI page of each port', async () => {
  const shop = await startShop();
  await shows(await openPage(browser, `${shop.url}/docs`), '/orders');
  const page = await openPage(browser, `${shop.adminUrl}/docs`);
  await page.getByText('List the processors').click();
  await button(page, 'Try it out').waitFor();
});
