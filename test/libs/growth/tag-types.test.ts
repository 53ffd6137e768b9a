import { Database, migrate } from '#database/internal';
import { silentTelemetry } from '#telemetry/internal';
import { expect, it, onTestFinished } from 'vitest';
import { coreMigrations } from '../../../migrations/core/index.ts';
import { freshDatabase } from '../../support/service.ts';

const EVENT = {
  append: 0,
  time: '2026-01-01',
  version: 1,
  type: 'Live',
  tags: ['key:a', 'key:b'],
  metadata: '{}',
  payload: '{}',
};

it('gives every stored tag its type, while appends go on', async () => {
  const url = await freshDatabase();
  const [serving, starting] = [1, 2].map(
    () => new Database({ url, statementTimeoutMs: 50_000 }, silentTelemetry()),
  );
  onTestFinished(() => Promise.all([serving.close(), starting.close()]));
  await migrate(serving, [{ name: 'core', migrations: coreMigrations.migrations.slice(0, 6) }]);
  await serving.pool.write(`
    insert into events (position, id, time, version, type, tags, metadata, payload)
    select n, gen_random_uuid(), now(), 1, 'Type' || n % 3, '{key:a}', '{}', '{}' from generate_series(1, 80000) n;
    insert into event_tags select position, unnest(tags) from events`);

  let migrated = false;
  let appended = 0;
  async function append() {
    for (; !migrated; appended++) {
      const events = JSON.stringify([{ ...EVENT, id: crypto.randomUUID() }]);
      await serving.pool.write('select append_events(true, null, $1, null, null)', [events]);
    }
  }
  await Promise.all([
    append(),
    append(),
    migrate(starting, [coreMigrations]).finally(() => (migrated = true)),
  ]);
  const { rows } = await serving.pool.read(
    'select count(*) from event_tags join events using (position, type)',
  );
  expect(rows).toEqual([{ count: 80_000 + appended * 2 }]);
  expect(appended).toBeGreaterThan(2);
});
