import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';

const NOTIFICATIONS = '/admin/processors/notifications';

/** The bank, with two accounts and a webhook that answers each post with `statusFor` it. */
async function start(statusFor = (_event) => 204, credentials = '') {
  const posts = [];
  const server = createServer(async (request, response) => {
    const event = await json(request);
    posts.push({ ...event, headers: request.headers });
    response.writeHead(statusFor(event), { location: '/elsewhere' }).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const env = { WEBHOOK_URL: `http://${credentials}127.0.0.1:${server.address().port}/hook` };
  const { api, admin } = await startTestService(bank, { env });
  await api.post('/customers', { customerId: 'c', username: 'demo' });
  for (const accountId of ['a', 'b'])
    await api.post('/accounts', { accountId, customerId: 'c', kind: 'checking' });
  return {
    api,
    admin,
    posts,
    amountsOf: (account) =>
      posts.filter(({ subject }) => subject === account).map(({ data }) => data.amount),
    deposit: (account, amount, note?) =>
      api.post(`/accounts/${account}/deposits`, { amount, note }),
    caughtUp: (path = NOTIFICATIONS) =>
      until(async () => {
        const { body } = await admin.get(path);
        return body.lag === 0 && body;
      }),
  };
}

describe('notifications', () => {
  it('post each deposit and withdrawal as a structured CloudEvent', async () => {
    const { api, admin, posts, deposit, caughtUp } = await start(undefined, 'us%40er:secret@');
    await deposit('a', 5, 'a \0 and a "quote"');
    await api.post('/accounts/a/withdrawals', { amount: 2 });
    await caughtUp();
    const { items } = (await admin.get('/admin/events?type=MoneyDeposited&type=MoneyWithdrawn'))
      .body;
    expect(items).toHaveLength(2);
    const headers = {
      'content-type': expect.stringMatching(/^application\/cloudevents\+json/),
      authorization: `Basic ${btoa('us@er:secret')}`,
    };
    expect(posts).toMatchObject(
      items.map(({ id, type, payload, at }) => ({
        specversion: '1.0',
        source: '/bank',
        subject: 'a',
        id,
        type,
        time: at,
        data: payload,
        headers,
      })),
    );
    expect(await caughtUp('/admin/processors/statements')).toMatchObject({ deadLetters: 0 });
  });

  it.each([500, 302])(
    'try three times on a %i, park what follows, and repeat nothing else',
    async (status) => {
      let failing = true;
      const { admin, amountsOf, deposit, caughtUp } = await start(({ subject, data }) =>
        failing && subject === 'a' && data.amount === 2 ? status : 200,
      );
      // One segment and one batch, so that a batch which ran again would show.
      await admin.post(`${NOTIFICATIONS}/pause`);
      for (const id of [0, 1, 0]) await admin.post(`${NOTIFICATIONS}/segments/${id}/merge`);
      for (const amount of [1, 2, 3])
        for (const account of ['b', 'a']) await deposit(account, amount);
      await admin.post(`${NOTIFICATIONS}/resume`);
      expect(await caughtUp()).toMatchObject({
        state: 'running',
        deadLetters: 2,
        segments: [{ mask: 0 }],
      });
      expect([amountsOf('a'), amountsOf('b')]).toEqual([
        [1, 2, 2, 2],
        [1, 2, 3],
      ]);

      failing = false;
      await admin.post(`${NOTIFICATIONS}/reset`);
      expect(await caughtUp()).toMatchObject({ deadLetters: 2 });
      await admin.post(`${NOTIFICATIONS}/dead-letters/retry`);
      await deposit('a', 4);
      expect(await caughtUp()).toMatchObject({ deadLetters: 0 });
      expect([amountsOf('a'), amountsOf('b')]).toEqual([
        [1, 2, 2, 2, 2, 3, 4],
        [1, 2, 3],
      ]);
    },
  );

  it('post once each and in order while operators split, pause and reset', async () => {
    const { admin, amountsOf, deposit, caughtUp } = await start();
    const amounts = Array.from({ length: 30 }, (_, at) => at + 1);
    const operate = async () => {
      for (const action of [
        'segments/0/split',
        'pause',
        'resume',
        'segments/1/release',
        'reset',
        'segments/2/split',
        'segments/3/merge',
      ]) {
        expect((await admin.post(`${NOTIFICATIONS}/${action}`)).status).toBe(200);
      }
    };
    const pay = async (account) => {
      for (const amount of amounts) await deposit(account, amount);
    };
    await Promise.all([operate(), pay('a'), pay('b')]);
    await caughtUp();
    expect([amountsOf('a'), amountsOf('b')]).toEqual([amounts, amounts]);
  });
});
