import { ConsistencyMarker, matching } from '#event-store';
import { defineEvent } from '#messaging';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { session } from '../service/fixtures/checks.ts';

const Noted = defineEvent('Noted', {
  schema: z.record(z.string(), z.string()),
  tags: (tags) => tags,
});
const criteria = matching({ tags: { a: '1', b: '1' } });

it('holds up no other append while a condition on several tags is searched', async () => {
  const { store, databaseUrl } = await startTestService(
    { events: [Noted] },
    { env: { STATEMENT_TIMEOUT_MS: '100000' } },
  );
  await store.append([Noted({ a: '1' }), Noted({ b: '1' })]);
  // The search of the old events now lasts for as long as another session holds a lock.
  await runSql(
    databaseUrl,
    `alter function test.myelin_first_with_tags rename to search;
     create function test.myelin_first_with_tags(text[], text, bigint, bigint, integer)
     returns setof bigint language plpgsql stable as $$ begin
       if $3 < 2 then perform pg_advisory_xact_lock_shared(7); end if;
       return query select test.search($1, $2, $3, $4, $5);
     end $$`,
  );
  const holder = await session(databaseUrl, 'select pg_advisory_lock(7)');
  const slow = store.append([Noted({})], [{ criteria, marker: ConsistencyMarker.origin }]);
  const waiting = 'select from pg_locks where objid = 7 and not granted';
  await until(async () => (await runSql(databaseUrl, waiting)).length > 0);

  await store.append([Noted({ a: '1', b: '1' })]);
  await holder.query('select pg_advisory_unlock(7)');
  // What has arrived during the search is found under the lock.
  await expect(slow).rejects.toMatchObject({ details: { event: { position: 3 } } });
});
