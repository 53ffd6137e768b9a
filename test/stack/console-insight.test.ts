import { defineEntity } from '#entities';
import { route } from '#http';
import { defineCommand, defineEvent } from '#messaging';
import { defineHandlers, withDeadLetters } from '#processors';
import { defineSaga } from '#sagas';
import { startTracing } from '#telemetry';
import { createLogger, logSinkOf } from '#telemetry/internal';
import { trace } from '@opentelemetry/api';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';
import { openPage } from './fixtures/browser.ts';
import { browser, button, go, heading, openConsole, rowWith, shows } from './fixtures/console.ts';

const tracing = await startTracing('test', {}, 10_000_000);
const log = createLogger('test', 'info', { write: () => undefined }, logSinkOf(tracing));

const MARKUP = '<img src=x onerror=alert(1)>';
const schema = z.object({ padId: z.string(), text: z.string() });
const Written = defineEvent('Written', { schema, tags: ({ padId }) => ({ pad: padId }) });
const Write = defineCommand('Write', { schema });
const Pad = defineEntity('Pad', { tag: 'pad', state: z.object({ text: z.string() }) })
  .createdBy(Written, ({ text }) => ({ text }))
  .on(Written, (_, { text }) => ({ text }));

const printer = defineHandlers('printer').on(Written, ({ text }, { log }) => {
  if (text !== MARKUP) return;
  trace
    .getTracer('test')
    .startSpan(text, { attributes: { [text]: text } })
    .end();
  log.warn({ [text]: text }, text);
  throw new Error(`Cannot print ${text}`);
});

async function startPads() {
  const service = await startTestService(
    {
      commands: [Pad.handleOrCreate(Write, (_, written, { append }) => append(Written(written)))],
      processors: [withDeadLetters(printer)],
      sagas: [
        defineSaga('review', { state: z.object({}) }).startedBy(Written, 'padId', () => ({})),
      ],
      routes: [route.command('POST /pads', Write)],
    },
    { tracing, log },
  );
  const write = async (text, padId = 'p1') =>
    (await service.api.post('/pads', { padId, text })).headers['trace-id'];
  const parked = () =>
    until(
      async () => (await service.admin.get('/admin/processors/printer')).body.deadLetters === 1,
    );
  return { ...service, write, parked };
}

const link = (within, name) => within.getByRole('link', { name });
const details = (page) => page.getByRole('complementary', { name: 'Details' });
async function press(page, ...keys) {
  for (const key of keys) await page.keyboard.press(key);
}

test('the printed link signs in once, and leaves no token in an address', async () => {
  const service = await startTestService({});
  const address = service.consoleLink();
  const page = await openPage(browser, address);
  await heading(page, 'Overview');
  expect(page.url()).toBe(`${service.adminUrl}/#/`);
  const asked = [];
  page.on('request', (request) => asked.push(request.url(), request.headers().referer));
  await page.reload();
  await heading(page, 'Overview');
  expect(asked.join()).not.toContain(await page.evaluate('sessionStorage["admin-token"]'));

  const second = await openPage(browser, address);
  await shows(second.getByRole('alert'), 'This link has been used');
  await second.goto(service.consoleLink());
  await heading(second, 'Overview');
});

test('three clicks lead from a spike to its trace, its event and its entity, and text stays text', async () => {
  const pads = await startPads();
  await pads.write('fine');
  await pads.write(MARKUP);
  await pads.parked();
  const page = await openConsole(pads, 'overview');
  await link(page.getByRole('region', { name: 'Event handling: Failures' }), /failed/)
    .last()
    .click();
  await details(page).getByRole('heading', { name: 'EventProcessor.handle Written' }).waitFor();
  await shows(details(page), `Cannot print ${MARKUP}`);
  await shows(page.getByRole('table', { name: 'Log lines' }), MARKUP);
  await page
    .getByRole('region', { name: 'Spans' })
    .getByRole('button', { name: MARKUP })
    .first()
    .waitFor();
  expect(await page.locator('main img').count()).toBe(0);
  await link(page, 'Event #2 and its cause').click();
  await page
    .getByRole('region', { name: 'Diagram' })
    .getByRole('button', { name: 'command Write' })
    .waitFor();
  await link(page, 'Pad p1').click();
  await shows(page.getByRole('table', { name: 'History' }), `text "fine" → "${MARKUP}"`);
  expect(await page.locator('main img').count()).toBe(0);
});

test('an event, a dead letter and a saga lead to their trace, and back', async () => {
  const pads = await startPads();
  const id = await pads.write(MARKUP);
  await pads.parked();
  const page = await openConsole(pads, 'events');
  const span = (name) =>
    page.getByRole('region', { name: 'Spans' }).getByRole('button', { name }).first();
  const ways = [
    ['Events', 'EventStore.append', 'Event #1', 'Flow'],
    ['Dead letters', /^failed/, 'Dead letters', 'Dead letters'],
    ['Sagas', 'Saga.handle', 'Saga', 'Sagas'],
  ];
  for (const [section, name, back, title] of ways) {
    await go(page, section);
    await heading(page, section);
    await page.locator('.disclosure').first().click();
    await link(page, 'Open the trace').click();
    await span(name).click();
    expect(page.url()).toContain(id);
    await link(details(page), back).click();
    await heading(page, title);
  }
  await rowWith(page, 'review').waitFor();
});

test('the keyboard alone filters traces, walks a waterfall, pages a history and reads the map', async () => {
  const pads = await startPads();
  for (let number = 1; number <= 30; number++) await pads.write(`text ${number}`, 'a/b');
  const page = await openConsole(pads, 'overview');
  await page.locator('.plot a[tabindex="0"]').first().press('Enter');
  await heading(page, 'Trace');
  await details(page).waitFor();
  await press(page, 'Tab', 'ArrowDown');
  await details(page).getByRole('heading', { name: 'CommandBus.dispatch Write' }).waitFor();

  await press(page, '2');
  await heading(page, 'Traces');
  await rowWith(page, 'POST /pads').waitFor();
  await press(page, '/', 'z', 'z', 'Enter');
  await heading(page, 'No trace matches');
  await press(page, 'Tab');

  await go(page, 'Entities');
  await heading(page, 'Choose an entity');
  await press(page, '/', 'a', '/', 'b', 'Enter');
  await shows(page.getByRole('table'), '"text 25" → "text 26"');
  await link(page, 'Earlier').press('Enter');
  await shows(page.getByRole('table'), '"text 1" → "text 2"');
  await page.locator('.disclosure').nth(1).press('Enter');
  await shows(page.getByRole('definition').filter({ hasNotText: 'padId' }), '"text 2"');

  await press(page, '9');
  await button(page, 'route POST /pads').waitFor();
  await press(page, 'Tab', 'ArrowRight');
  await shows(details(page), 'command of Pad');
  await button(details(page).getByRole('group', { name: 'Leads to' }), 'event Written').press(
    'Enter',
  );
  await shows(details(page).getByRole('group', { name: 'Leads to' }), 'saga review');
});

test('each page fits a phone and a laptop, and says when it is loading or has failed', async () => {
  const pads = await startPads();
  const id = await pads.write('x'.repeat(5000), 'p'.repeat(200));
  const page = await openConsole(pads, 'releases');
  const routes = [
    'overview',
    'traces',
    `trace?id=${id}`,
    `entities?name=Pad&id=${'p'.repeat(200)}`,
    'map',
  ];
  const visit = async (path) => {
    await page.goto(`${pads.adminUrl}/#/nowhere`);
    await heading(page, 'No such page');
    await page.goto(`${pads.adminUrl}/#/${path}`);
  };
  const loading = page.getByRole('status', { name: 'Loading' }).first();
  for (const path of routes) {
    const held = [];
    await page.route(/admin\/(activity|traces|entities|map)/, (request) => held.push(request));
    await visit(path);
    await loading.waitFor();
    await until(() => held.length > 0);
    await held[0].fulfill({ status: 503, json: { detail: 'It is down.' } });
    await shows(page.getByRole('alert'), 'It is down.');
    await page.unrouteAll({ behavior: 'ignoreErrors' });
    await visit(path);
    await page.locator('.plot, table, .waterfall, .map').first().waitFor();
    await loading.waitFor({ state: 'detached' });
    for (const width of [360, 1280]) {
      await page.setViewportSize({ width, height: 800 });
      expect(await page.evaluate('document.documentElement.scrollWidth'), path).toBeLessThanOrEqual(
        width,
      );
    }
  }
});

test('a service with nothing in it says so on each page', async () => {
  const page = await openConsole(await startTestService({}), 'overview');
  await shows(page.getByRole('region', { name: 'Requests: Rate' }), '0 in the last minute');
  const empty = {
    Traces: 'This node keeps no traces',
    Entities: 'No entities',
    Map: 'Nothing to draw',
  };
  for (const [section, title] of Object.entries(empty)) {
    await go(page, section);
    await heading(page, title);
  }
});
