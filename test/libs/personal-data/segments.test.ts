import { EraseSubject, SubjectErased } from '#personal-data';
import { defineHandlers, streamingProcessor, withDeadLetters } from '#processors';
import { expect, it } from 'vitest';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { club, Host, Hosted, Join } from './fixtures/club.ts';
import { dump, placesWith, untilCaughtUp, untilErased } from './support.ts';

const hosts = Array.from({ length: 12 }, (_, at) => `h${at}`);
async function start(guests, more = {}) {
  const { features, ...definition } = club();
  const node = await startTestService({ ...definition, features: [...features, more] });
  for (const memberId of hosts) {
    await node.commands.send(Join({ memberId, email: memberId }));
    await node.commands.send(
      Host({ memberId, guests: guests.map((guestId) => ({ guestId, name: `zz${guestId}zz` })) }),
    );
  }
  await untilCaughtUp(node);
  return node;
}

it('erases while segments are split and merged', async () => {
  const guests = Array.from({ length: 8 }, (_, at) => `g${at}`);
  const node = await start(guests);
  for (const [at, subject] of guests.entries()) {
    const reshaping = Promise.all(
      ['members', 'visits', 'mailing'].map((name) =>
        node.processors.control(name)[at % 4 === 0 || at % 4 === 3 ? 'merge' : 'split'](0),
      ),
    );
    await node.commands.send(EraseSubject({ subject }));
    await untilErased(node, subject);
    expect(placesWith(`zz${subject}zz`, await dump(node.databaseUrl))).toEqual([]);
    await reshaping;
  }
});

it.each(['stuck', 'parked'])(
  'stays pending when a %s half is merged with one that is past the erasure, and split again',
  async (how) => {
    let works = false;
    const heard = [];
    const crm = defineHandlers('crm')
      .on(Hosted, ({ memberId, guests }) => {
        if (!works && memberId === 'h0' && guests.length === 0) throw new Error('Down.');
      })
      .on(SubjectErased, (_, { letter }) => void heard.push(letter));
    const node = await start(['g'], {
      processors: [
        streamingProcessor('crm', [how === 'parked' ? withDeadLetters(crm) : crm], { segments: 2 }),
      ],
    });
    const control = node.processors.control('crm');
    const positions = async () =>
      (await control.status()).segments.map((one) => one.position).sort();
    await node.commands.send(Host({ memberId: 'h0', guests: [] }));
    await node.commands.send(EraseSubject({ subject: 'g' }));
    await until(async () => expect(await positions()).toEqual([how === 'stuck' ? 24 : 26, 26]));
    for (const step of ['merge', 'split', 'split', 'merge']) {
      await control[step](0);
      expect((await node.admin.get('/admin/erasures/g')).body.waitsFor.join()).toContain('crm');
    }
    works = true;
    if (how === 'parked') await control.deadLetters.retry();
    await untilErased(node, 'g');
    expect(heard).toHaveLength(13);
  },
);
