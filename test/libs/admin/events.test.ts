import { describe, expect, it } from 'vitest';
import { startNode } from '../processors/fixtures/helpers.ts';
import { Added, AddedV1, Opened } from '../processors/fixtures/ledger.ts';

async function start() {
  const { admin, append } = await startNode([]);
  const events = [
    Opened({ key: 'a' }, { correlationId: 'one' }),
    Opened({ key: 'b:c' }),
    Added({ key: 'a', n: 1, note: '\0<b>' }, { correlationId: 'one' }),
    AddedV1({ key: 'b:c', amount: 2 }),
  ];
  await append(events);
  return { events, get: (query) => admin.get(`/admin/events?${query}`) };
}

describe('the event route', () => {
  it('shows events as they are stored, with the head and what upcasters make of them', async () => {
    const { events, get } = await start();
    const { id, time, payload, metadata } = events[2];
    expect((await get('after=2')).body).toMatchObject({
      head: 4,
      items: [
        { position: 3, id, type: 'Added', tags: ['ledger:a'], payload, metadata, at: time },
        { version: 1, payload: { amount: 2 }, upcast: [{ version: 2, payload: { n: 2 } }] },
      ],
    });
  });

  it('filters and pages, and refuses what it cannot read', async () => {
    const { get } = await start();
    for (const [query, positions] of Object.entries({
      'limit=1000': [1, 2, 3, 4],
      'after=1&limit=2': [2, 3],
      'after=99': [],
      'type=Added': [3, 4],
      'type=Added&type=Opened&tag=ledger:b:c': [2, 4],
      "tag=ledger:'--": [],
      'correlationId=one': [1, 3],
      'correlationId=one&type=Added&after=1': [3],
      'order=newest-first&before=4&limit=2': [3, 2],
    })) {
      expect(
        (await get(query)).body.items.map(({ position }) => position),
        query,
      ).toEqual(positions);
    }
    for (const query of [
      'limit=0',
      'limit=1001',
      'after=-1',
      'after=1e3',
      'tag=a',
      'type=%00',
      'correlationId=%00',
      'typo=1',
    ]) {
      expect(await get(query), query).toMatchObject({
        status: 400,
        body: { code: 'invalid-request' },
      });
    }
  });
});
