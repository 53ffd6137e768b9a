import { expect, it, onTestFinished } from 'vitest';
import { spawnNode } from '../../support/child.ts';
import { runSql } from '../../support/postgres.ts';
import { ADMIN_TOKEN } from '../../support/process.ts';
import { Started } from './fixtures/counter.ts';
import { startNode } from './fixtures/nodes.ts';

it('loads 100,000 events in a heap that could not hold them', { timeout: 180_000 }, async () => {
  const node = await startNode({});
  await node.store.append([Started({ counterId: 'long' })]);
  await node.stop();
  // With 1.5 kB of metadata each, they come to 150 MB.
  await runSql(
    node.databaseUrl,
    `insert into test.events (position, id, time, version, type, tags, metadata, payload)
     select n, gen_random_uuid(), now(), 1, 'Added', '{counter:long}',
            json_build_object('padding', repeat('x', 1500)), '{"counterId":"long","n":1}'
     from generate_series(2, 100001) n;
     insert into test.event_tags (position, tag)
     select n, 'counter:long' from generate_series(2, 100001) n`,
  );

  const child = spawnNode('test/libs/entities/fixtures/load-long-history.ts', {
    env: {
      NODE_OPTIONS: '--max-old-space-size=112',
      DATABASE_URL: node.databaseUrl,
      HANDLER_TIMEOUT_MS: '150000',
      LOG_LEVEL: 'error',
      PORT: '0',
      ADMIN_PORT: '0',
      ADMIN_TOKEN,
    },
  });
  onTestFinished(() => child.stop());
  const { code } = await child.exited;
  expect(child.output).toContain('total 100000');
  expect(code).toBe(0);
});
