import { expect, onTestFinished, test } from 'vitest';
import { builtEntry } from '../support/built.ts';
import { freshDatabase } from '../support/service.ts';
import { until } from '../support/until.ts';
import { audit } from './chaos/audit.ts';
import { gatherEvidence } from './chaos/evidence.ts';
import { BankNode } from './chaos/node.ts';
import { randomFor } from './chaos/random.ts';
import { Traffic } from './chaos/traffic.ts';

const SEED = Number(process.env.SEED ?? 1);
const [TRANSFERS, CLIENTS, KILLS] = [300, 10, 6];

test('hundreds of transfers on two processes end rightly, whenever those are killed', async () => {
  const databaseUrl = await freshDatabase();
  const entry = await builtEntry();
  const env = { DATABASE_URL: databaseUrl, CLAIM_TIMEOUT_MS: '1000', LOG_LEVEL: 'error' };
  const nodes = [await BankNode.of(entry, env), await BankNode.of(entry, env)];
  for (const node of nodes) onTestFinished(() => node.kill());
  await Promise.all(nodes.map((node) => node.start()));
  const traffic = new Traffic(
    nodes.map(({ url }) => url),
    4,
  );
  await traffic.open(3000);

  // Each stretch of transfers meets one kill, at a point that the seed chooses.
  const random = randomFor(SEED, 'kills');
  const stretch = TRANSFERS / KILLS;
  let started = 0;
  for (let end = stretch; end <= TRANSFERS; end += stretch) {
    const [victim, killAt] = [random.pick(nodes), end - random.between(0, stretch - 2 * CLIENTS)];
    const killing = until(() => started >= killAt).then(async () => {
      await victim.kill();
      await victim.start();
    });
    const clients = Array.from({ length: CLIENTS }, async () => {
      while (started < end) {
        const id = `t${++started}`;
        await traffic.transfer(randomFor(SEED, id), id);
      }
    });
    await Promise.all([killing, ...clients]);
  }

  const evidence = await gatherEvidence(databaseUrl, 90_000);
  const findings = Object.entries(audit(evidence, traffic.exchanges));
  expect(findings.filter(([, against]) => against.length > 0)).toEqual([]);
  expect([...traffic.surprises, ...nodes.flatMap(({ crashes }) => crashes)]).toEqual([]);
  expect(evidence.transfers).toHaveLength(TRANSFERS);
  const endings = new Set(evidence.transfers.map(({ status }) => status));
  expect(endings).toEqual(new Set(['completed', 'expired', 'failed']));
  expect(traffic.retries).toBeGreaterThan(0);
}, 300_000);
