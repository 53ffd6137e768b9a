import { expect, onTestFinished, test } from 'vitest';
import { untilPrinted } from '../../support/child.ts';
import { startProcess } from '../../support/process.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { anHourLater, HOUR, startingWith } from './fixtures/deadlines.ts';
import { caughtUp, delivered, Note, notes, noting } from './fixtures/orders.ts';
import { Overdue, Placed, publish, seenBy, sees } from './fixtures/orders.ts';

test('a deadline whose node is killed inside its handler runs again, and takes effect once', async () => {
  const saga = startingWith(({ schedule }) => schedule(Overdue({ text: 'late' }), HOUR)).onDeadline(
    Overdue,
    (state, { text }, { send }) => (send(Note({ text })), sees('fired')(state)),
  );
  const feature = { sagas: [saga], commands: [noting()] };
  const before = await startTestService(feature);
  await publish(before, Placed({ orderId: 'a' }));
  await caughtUp(before);
  await before.stop();
  await anHourLater(before);

  const env = { DATABASE_URL: before.databaseUrl, CLAIM_TIMEOUT_MS: '1000' };
  const doomed = await startProcess('test/libs/sagas/fixtures/hanging-node.ts', { env });
  onTestFinished(() => doomed.signal('SIGKILL'));
  await untilPrinted(doomed, /Inside the handler/);
  doomed.signal('SIGKILL');
  await doomed.exited;
  expect(await notes(before)).toEqual([]);

  const service = await startTestService(feature, { env });
  await until(async () => (await notes(service)).length > 0);
  await delivered(service);
  expect(await notes(service)).toEqual(['late']);
  expect(await seenBy(service)).toEqual([['fired']]);
});
