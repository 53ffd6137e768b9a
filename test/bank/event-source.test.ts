import { EventSource } from 'eventsource';
import { expect, it, onTestFinished } from 'vitest';
import { clientOf } from '../support/http.ts';
import { freePort } from '../support/ports.ts';
import { startProcess } from '../support/process.ts';
import { freshDatabase } from '../support/service.ts';
import { until } from '../support/until.ts';

it(
  'lets a standard EventSource follow a balance through a restart and a crash',
  { timeout: 180_000 },
  async () => {
    const env = {
      DATABASE_URL: await freshDatabase(),
      PORT: String(await freePort()),
      CLAIM_TIMEOUT_MS: '3000',
    };
    const start = () => startProcess('apps/bank/main.ts', { env });
    let service = await start();
    onTestFinished(() => service.stop());
    const api = clientOf(service.url, { connection: 'close' });
    await api.post('/customers', { customerId: 'ann', username: 'ann' });
    await api.post('/accounts', { accountId: 'a', customerId: 'ann', kind: 'checking' });
    await until(async () => (await api.get('/accounts/a')).status === 200);

    const seen = [];
    const source = new EventSource(`${service.url}/accounts/a`);
    onTestFinished(() => source.close());
    for (const name of ['initial', 'update']) {
      source.addEventListener(name, ({ data }) => seen.push(`${name} ${JSON.parse(data).balance}`));
    }
    async function depositOnceConnected(balance) {
      await until(() => seen.at(-1) === `initial ${balance}`);
      await api.post('/accounts/a/deposits', { amount: 10 });
      await until(() => seen.at(-1) === `update ${balance + 10}`);
    }

    await depositOnceConnected(0);
    expect((await service.stop()).code).toBe(0);
    service = await start();
    await depositOnceConnected(10);
    service.signal('SIGKILL');
    await service.exited;
    service = await start();
    await depositOnceConnected(20);
    expect(seen.join()).toBe('initial 0,update 10,initial 10,update 20,initial 20,update 30');
  },
);
