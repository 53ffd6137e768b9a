import { expect, it, onTestFinished, vi } from 'vitest';
import { until } from '../../support/until.ts';
import { added, keysOf, opened, startNode } from './fixtures/helpers.ts';
import { ledgerOf } from './fixtures/ledger.ts';

function spyOn(object, method) {
  const spy = vi.spyOn(object, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

it('does not read the log while nothing is appended', async () => {
  const node = await startNode([ledgerOf()], { CLAIM_TIMEOUT_MS: '2000' });
  await node.append(opened(keysOf(8)));
  await node.caughtUp();
  const processor = node.processors.get('ledger');
  const beats = spyOn(processor, 'wakeIfBehind');
  await until(() => beats.mock.calls.length >= 2);
  const reads = spyOn(processor.source, 'next');
  await until(() => beats.mock.calls.length >= 5);
  expect(reads).not.toHaveBeenCalled();
});

it('finds events whose signal was lost', async () => {
  const node = await startNode([ledgerOf()]);
  await until(() => node.database.signals.isListening);
  await node.append(opened(keysOf(8)));
  await node.caughtUp();
  const silent = await startNode([ledgerOf()], {
    ...node.peer,
    PROCESSORS: 'none',
    DATABASE_LISTEN: 'false',
  });
  await silent.append(added(keysOf(8), [1]));
  await node.expectFoldOfLog();
});

it('goes on renewing its claims while the log is locked', async () => {
  const node = await startNode([ledgerOf()], { CLAIM_TIMEOUT_MS: '2000' });
  await node.append(opened(keysOf(8)));
  await node.caughtUp();
  const locker = await node.database.pool.begin();
  onTestFinished(() => locker.rollBack());
  await locker.query('lock table events in access exclusive mode');
  const [{ now }] = await node.sql('select now()::text');
  const renewed = `select from segments where renewed_at > $1::timestamptz + interval '1 second'`;
  await until(async () => expect(await node.sql(renewed, [now])).toHaveLength(4));
});
