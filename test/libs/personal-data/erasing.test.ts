import { handle } from '#commands';
import { defineCommand } from '#messaging';
import { EraseSubject, ExportSubject, SubjectErased } from '#personal-data';
import {
  defineHandlers,
  defineProjection,
  streamingProcessor,
  subscribingProcessor,
  withDeadLetters,
} from '#processors';
import { projectionFixture } from '#testing';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import {
  club,
  GetName,
  GetProfile,
  GetRow,
  GetState,
  Host,
  Join,
  Joined,
  members,
  Pay,
  Rename,
  Renamed,
  RenameLater,
  SetNickname,
  visits,
} from './fixtures/club.ts';
import { dump, erase, logInto, placesWith, untilCaughtUp, untilErased } from './support.ts';

async function start({ url, log, ...more } = {}) {
  const { features, ...definition } = club();
  const node = await startTestService(
    { ...definition, features: [...features, more] },
    { env: url && { DATABASE_URL: url }, log },
  );
  const send = (command, options) => node.commands.send(command, options);
  const join = (memberId, email = `zz${memberId}zz@example.com`) => send(Join({ memberId, email }));
  const stateOf = (memberId) => node.queries.query(GetState({ memberId }));
  const waitsFor = async (subject) =>
    (await node.admin.get(`/admin/erasures/${subject}`)).body.waitsFor;
  return { ...node, send, join, stateOf, waitsFor };
}

const rowsOf = ({ databaseUrl }) =>
  Promise.all(
    [members, visits].map(({ table }) =>
      runSql(databaseUrl, `select * from club."${table}" order by 1, 2`),
    ),
  );
const guestsOf = (...ids) => ids.map((guestId) => ({ guestId, name: `zz${guestId}zz` }));

describe('an erasure', () => {
  it('is one event with no personal data, however often and on however many nodes it is asked for', async () => {
    const first = await start();
    const second = await start({ url: first.databaseUrl });
    await first.join('ann');
    await Promise.all(
      [first, second, first, second].map((node) => node.send(EraseSubject({ subject: 'ann' }))),
    );
    await erase(first, 'ann');
    const { items } = (await first.admin.get(`/admin/events?type=${SubjectErased.name}`)).body;
    expect(items).toMatchObject([{ position: 2, payload: { subject: 'ann' } }]);
    expect((await first.admin.get('/admin/erasures/bob')).status).toBe(404);
  });

  it('is undone with the command that sent it', async () => {
    const Leave = defineCommand('Leave', { schema: z.object({}) });
    const leave = handle(Leave, async (_, { send }) => {
      await send(EraseSubject({ subject: 'ann' }));
      throw new Error('Changed my mind.');
    });
    const node = await start({ commands: [leave] });
    await node.join('ann');
    await expect(node.send(Leave({}))).rejects.toThrow('Changed my mind.');
    expect((await node.stateOf('ann')).email).toBe('zzannzz@example.com');
  });

  it('frees a unique value, which one subject can then take', async () => {
    const first = await start();
    const second = await start({ url: first.databaseUrl });
    await first.join('ann', 'same@example.com');
    await expect(second.join('bob', 'SAME@example.com')).rejects.toMatchObject({ code: 'taken' });
    await erase(first, 'ann');
    const tries = await Promise.allSettled(
      [first, second, first, second].map((node, at) => node.join(`new${at}`, 'same@example.com')),
    );
    expect(tries.map(({ reason }) => reason?.code ?? 'joined').sort()).toEqual([
      'joined',
      'taken',
      'taken',
      'taken',
    ]);
  });

  it('leaves the rows that a replay and a rebuild give', async () => {
    const node = await start();
    for (const name of ['ann', 'bob', 'cy']) {
      await node.join(name);
      await node.send(Host({ memberId: name, guests: guestsOf('ann', 'dee') }));
      await node.send(Pay({ memberId: name, amount: 5 }));
    }
    await untilCaughtUp(node);
    await node.send(EraseSubject({ subject: 'ann' }));
    await node.send(Pay({ memberId: 'ann', amount: 2 }));
    await untilErased(node, 'ann');
    await untilCaughtUp(node);
    const cleaned = await rowsOf(node);
    expect(JSON.stringify(cleaned)).not.toContain('zzannzz');
    expect(await node.queries.query(GetRow({ memberId: 'ann' }))).toMatchObject({
      balance: 7,
      guests: [null, 'zzdeezz'],
    });
    for (const action of ['reset', 'rebuild']) {
      for (const name of ['members', 'visits'])
        expect(
          (await node.admin.post(`/admin/processors/${name}/${action}`, {})).status,
        ).toBeLessThan(300);
      await untilCaughtUp(node);
      expect(await rowsOf(node)).toEqual(cleaned);
    }
  });

  it('waits for a paused processor, and goes on after a restart', async () => {
    const node = await start();
    await node.join('ann');
    await untilCaughtUp(node);
    await node.admin.post('/admin/processors/members/pause');
    await node.send(EraseSubject({ subject: 'ann' }));
    await until(async () => expect(await node.waitsFor('ann')).toEqual(['the processor members']));
    const { body } = await node.admin.post('/admin/processors/members/reset', { to: 'head' });
    expect(body.detail).toBe('members would skip the erasure at position 2, and keep its data.');
    await node.stop();
    const again = await start({ url: node.databaseUrl });
    await again.admin.post('/admin/processors/members/resume');
    await untilErased(again, 'ann');
    expect(placesWith('zzannzz', await dump(node.databaseUrl))).toEqual([]);
  });

  it('waits for a handler that fails to clean up, until its letter has been retried', async () => {
    let works = false;
    const crm = defineHandlers('crm')
      .on(Joined, () => undefined)
      .on(SubjectErased, () => {
        if (!works) throw new Error('It is down.');
      });
    const node = await start({
      processors: [withDeadLetters(crm, { tries: 1, policy: () => 'evict' })],
    });
    await node.join('ann');
    await node.send(EraseSubject({ subject: 'ann' }));
    await until(async () =>
      expect(await node.waitsFor('ann')).toEqual([
        'the processor crm, whose dead letters hold the erasure up',
      ]),
    );
    const [{ first }] = (await node.admin.get('/admin/processors/crm/dead-letters')).body.items;
    const dropping = [
      await node.admin.delete(`/admin/processors/crm/dead-letters/${first.id}`),
      await node.admin.post('/admin/processors/crm/reset', { to: 'head', clearDeadLetters: true }),
    ];
    for (const { body } of dropping)
      expect(body.detail).toContain('is an erasure, which cannot be dropped');
    works = true;
    await node.admin.post('/admin/processors/crm/dead-letters/retry', {});
    await untilErased(node, 'ann');
  });

  it('waits for a handler that hangs with the data in hand', async () => {
    let release;
    const seen = [];
    const slow = defineHandlers('slow')
      .on(Joined, ({ email }) =>
        new Promise((resolve) => (release = resolve)).then(() => seen.push(email)),
      )
      .on(SubjectErased, () => void seen.splice(0));
    const node = await start({ processors: [slow] });
    await node.join('ann');
    await until(() => release !== undefined);
    await node.send(EraseSubject({ subject: 'ann' }));
    await until(async () => expect(await node.waitsFor('ann')).toEqual(['the processor slow']));
    release();
    await untilErased(node, 'ann');
    expect(seen).toEqual([]);
  });

  it.each([
    ['before', ['Join', 'Erase']],
    ['after', ['Erase', 'Note']],
  ])('takes the data that its own unit writes %s it', async (_, order) => {
    const seen = new Set();
    const hearing = defineHandlers('hearing')
      .on([Joined, Renamed], ({ email, name }) => void seen.add(email ?? name))
      .on(SubjectErased, () => seen.clear());
    const Both = defineCommand('Both', { schema: z.object({}) });
    const both = handle(Both, async (_, { send, append }) => {
      for (const step of order) {
        if (step === 'Note') append(Renamed({ memberId: 'ann', name: 'zzannzz' }));
        else if (step === 'Erase') await send(EraseSubject({ subject: 'ann' }));
        else {
          await send(SetNickname({ memberId: 'ann', nickname: 'zzannzz' }));
          await send(Join({ memberId: 'ann', email: 'zzannzz' }));
        }
      }
    });
    const node = await start({
      commands: [both],
      processors: [subscribingProcessor('hearing', [hearing])],
    });
    await node.send(Both({}));
    await untilErased(node, 'ann');
    expect([...seen].filter(Boolean)).toEqual([]);
    expect(
      await runSql(
        node.databaseUrl,
        `select wrapped from club.myelin_subject_keys where subject = 'ann'`,
      ),
    ).toEqual([{ wrapped: null }]);
  });

  it('that is undone leaves the rest of its unit the subject’s key', async () => {
    const [Try, Outer] = ['Try', 'Outer'].map((name) =>
      defineCommand(name, { schema: z.object({}) }),
    );
    const commands = [
      handle(Try, (_, { send }) =>
        send(EraseSubject({ subject: 'ann' })).then(() => Promise.reject(new Error('No.'))),
      ),
      handle(Outer, async (_, { send }) => {
        await send(SetNickname({ memberId: 'ann', nickname: 'Annie' }));
        await send(Try({})).catch(() => undefined);
        await send(Join({ memberId: 'ann', email: 'a@b' }));
      }),
    ];
    const node = await start({ commands });
    await node.send(Outer({}));
    expect((await node.queries.query(GetProfile({ memberId: 'ann' }))).nickname).toBe('Annie');
    expect((await node.stateOf('ann')).email).toBe('a@b');
  });

  it('cleans a table of your own whose processor is renamed meanwhile', async () => {
    const row = z.object({ id: z.string(), email: z.string().nullable() });
    const people = defineProjection('people', {
      table: 'people',
      row,
      tag: 'member',
      key: 'id',
    }).createdBy(Joined, ({ email }) => ({ email }));
    const setUp = await start();
    const url = setUp.databaseUrl;
    await runSql(
      url,
      'create table club.people (id text collate "C" primary key, email text, position bigint not null)',
    );
    await setUp.stop();
    const old = await start({ url, processors: [streamingProcessor('old', [people])] });
    await old.join('ann');
    await untilCaughtUp(old);
    await old.admin.post('/admin/processors/old/pause');
    await old.send(EraseSubject({ subject: 'ann' }));
    await old.stop();
    const node = await start({ url, processors: [streamingProcessor('new', [people])] });
    await until(async () => (await node.admin.delete('/admin/processors/old')).status === 204);
    await untilErased(node, 'ann');
    expect(await runSql(url, 'select id, email from club.people')).toEqual([
      { id: 'ann', email: null },
    ]);
  });

  it('is seen by a projection’s fixture', () => {
    const past = [Joined({ memberId: 'ann', email: 'a@b' }), SubjectErased({ subject: 'ann' })];
    expect(projectionFixture(members)(...past).rows).toMatchObject([
      { memberId: 'ann', email: null },
    ]);
  });

  it('warns of handlers that get personal data and do not hear of it', async () => {
    const lines = [];
    await start({ log: logInto(lines) });
    expect(
      lines
        .filter((line) => line.includes('no handler for SubjectErased'))
        .map((line) => JSON.parse(line).msg.split(' ')[0]),
    ).toEqual(['bouncing']);
  });
});

describe('a write', () => {
  it('after an erasure is refused, unless it has no personal data', async () => {
    const node = await start();
    await node.join('ann');
    await erase(node, 'ann');
    for (const command of [
      Rename({ memberId: 'ann', name: 'N' }),
      SetNickname({ memberId: 'ann', nickname: 'N' }),
    ]) {
      await expect(node.send(command)).rejects.toMatchObject({ code: 'deleted' });
    }
    await node.send(Pay({ memberId: 'ann', amount: 1 }));
    expect(
      await runSql(
        node.databaseUrl,
        `select wrapped from club.myelin_subject_keys where subject = 'ann'`,
      ),
    ).toEqual([{ wrapped: null }]);
  });

  it.each(['a key', 'no key'])(
    'that was decided before the erasure of a subject with %s stores null',
    async (has) => {
      let release;
      const Slow = defineCommand('Slow', { schema: z.object({}) });
      const seen = [];
      const slow = handle(Slow, (_, { append }) =>
        append(Renamed({ memberId: 'ann', name: 'zzannzz' })),
      );
      // It runs after the event has been sealed, and before it is stored.
      const holding = defineHandlers('holding').on(Renamed, async ({ name }) => {
        if (seen.push(name) === 1) await new Promise((resolve) => (release = resolve));
      });
      const node = await start({
        commands: [slow],
        processors: [subscribingProcessor('holding', [holding])],
      });
      if (has === 'a key') await node.join('ann');
      const writing = node.send(Slow({}));
      await until(() => release !== undefined);
      await erase(node, 'ann');
      release();
      await writing;
      await untilCaughtUp(node);
      expect(seen).toEqual(['zzannzz', null]);
      expect(
        await runSql(
          node.databaseUrl,
          `select wrapped from club.myelin_subject_keys where subject = 'ann'`,
        ),
      ).toEqual([{ wrapped: null }]);
      expect(placesWith('zzannzz', await dump(node.databaseUrl))).toEqual([]);
    },
  );

  it('that races with an erasure on another node is erased too, or refused', async () => {
    const first = await start();
    const second = await start({ url: first.databaseUrl });
    const names = Array.from({ length: 30 }, (_, at) => `m${at}`);
    await first.join('host');
    const outcomes = new Set();
    for (const [at, memberId] of names.entries()) {
      if (at % 2 === 0) await first.join(memberId, `zzgonezz${at}`);
      const writes = [
        Join({ memberId, email: `zzgonezz${at}` }),
        SetNickname({ memberId, nickname: 'zzgonezz' }),
        Host({ memberId: 'host', guests: [{ guestId: memberId, name: 'zzgonezz' }] }),
        RenameLater({ memberId, name: 'zzgonezz', afterMs: 0 }),
      ].map((command) =>
        first.send(command, { idempotencyKey: `${command.name} ${at}` }).then(
          () => 'stored',
          ({ code }) => code,
        ),
      );
      await second.send(EraseSubject({ subject: memberId }));
      for (const outcome of await Promise.all(writes)) outcomes.add(outcome);
    }
    for (const name of names) await untilErased(first, name);
    await untilCaughtUp(first);
    expect(
      [...outcomes].filter((one) => !['stored', 'deleted', 'already-exists'].includes(one)),
    ).toEqual([]);
    expect(placesWith('zzgonezz', await dump(first.databaseUrl))).toEqual([]);
    expect(
      await runSql(
        first.databaseUrl,
        `select subject from club.myelin_subject_keys where subject like 'm%' and wrapped is not null`,
      ),
    ).toEqual([]);
    expect((await first.stateOf('host')).guests.filter(Boolean)).toEqual([]);
  });
});

describe('a copy', () => {
  it('in an outcome answers a repeat, tells another request apart, and is null once erased', async () => {
    const node = await start();
    const join = (memberId, email) =>
      node.send(Join({ memberId, email }), { idempotencyKey: memberId });
    for (let times = 0; times < 2; times++) {
      expect(await join('ann', 'a@b')).toEqual({ memberId: 'ann', email: 'a@b' });
      await expect(join('bob', 'a@b')).rejects.toMatchObject({
        code: 'taken',
        details: { email: 'a@b' },
      });
    }
    await expect(join('ann', 'other@b')).rejects.toMatchObject({ code: 'idempotency-key-reused' });
    for (const name of ['ann', 'bob']) await erase(node, name);
    // So a guess of the address cannot be confirmed.
    expect(await join('ann', 'other@b')).toEqual({ memberId: 'ann', email: null });
    await expect(join('bob', 'a@b')).rejects.toMatchObject({
      code: 'taken',
      details: { email: null },
    });
  });

  it('in a snapshot is used until one of its subjects is erased', async () => {
    const node = await start();
    await node.join('ann');
    await node.send(Host({ memberId: 'ann', guests: guestsOf('bob') }));
    await node.stateOf('ann');
    await until(
      async () => (await runSql(node.databaseUrl, 'select from club.snapshots')).length === 1,
    );
    // A load that reads the events now gives another answer than one from the snapshot.
    await runSql(
      node.databaseUrl,
      `set session_replication_role = replica; update club.events set payload = '{"memberId":"ann","email":null}' where position = 1`,
    );
    expect(await node.stateOf('ann')).toMatchObject({
      email: 'zzannzz@example.com',
      guests: ['zzbobzz'],
    });
    await erase(node, 'bob');
    expect(await node.stateOf('ann')).toMatchObject({ email: null, guests: [null] });
  });

  it('in a scheduled command, a saga, a row or a dead letter is plain when it is used', async () => {
    const node = await start();
    await node.join('ann');
    await node.send(SetNickname({ memberId: 'ann', nickname: 'Annie' }));
    await node.send(RenameLater({ memberId: 'ann', name: 'Anna', afterMs: 0 }));
    await until(async () => (await node.stateOf('ann')).greeting.endsWith('Anna'));
    await node.send(Pay({ memberId: 'ann', amount: 3 }));
    await untilCaughtUp(node);
    expect(await node.queries.query(GetProfile({ memberId: 'ann' }))).toMatchObject({
      nickname: 'Annie',
    });
    const { states } = await node.queries.query(ExportSubject({ subject: 'ann' }));
    expect(states.find(({ kind }) => kind === 'saga').data).toEqual({
      memberId: 'ann',
      email: 'zzannzz@example.com',
      paid: 3,
    });

    const retry = async () =>
      (await node.admin.post('/admin/processors/bouncing/dead-letters/retry', {})).body;
    expect(await retry()).toMatchObject({ handled: 0, failed: 1 });
    await erase(node, 'ann');
    expect(await retry()).toMatchObject({ handled: 1, failed: 0 });
    await node.send(Pay({ memberId: 'ann', amount: 1 }));
    await untilCaughtUp(node);
    expect((await node.admin.get('/admin/sagas')).body.items[0].state).toEqual({
      memberId: 'ann',
      email: null,
      paid: 4,
    });
  });

  it('that waits for a subscriber is null, or is dropped with the subscription', async () => {
    const node = await start();
    await node.join('ann');
    await untilCaughtUp(node);
    const [name, row] = await Promise.all(
      [GetName, GetRow].map((query) => node.queries.subscribe(query({ memberId: 'ann' }))),
    );
    for (const text of ['One', 'Two']) await node.send(Rename({ memberId: 'ann', name: text }));
    const names = name.updates[Symbol.asyncIterator]();
    expect((await names.next()).value).toEqual({ memberId: 'ann', name: 'One' });
    await untilCaughtUp(node);
    await erase(node, 'ann');
    expect((await names.next()).value).toEqual({ memberId: 'ann', name: null });
    await expect(row.updates[Symbol.asyncIterator]().next()).rejects.toMatchObject({
      code: 'updates-lost',
      details: { reason: 'erased' },
    });
  });
});

it('exports all of one subject’s data in pages, and nobody else’s', async () => {
  const node = await start();
  for (const name of ['ann', 'bob']) {
    await node.join(name);
    await node.send(SetNickname({ memberId: name, nickname: `zz${name}zz` }));
  }
  await node.send(Host({ memberId: 'bob', guests: guestsOf('ann', 'bob') }));
  await node.units.run(Pay({ memberId: 'ann', amount: 0 }), (unit) => {
    for (let at = 0; at < 999; at++) unit.publish(Renamed({ memberId: 'ann', name: '' }));
  });
  await untilCaughtUp(node);
  const page = (await node.admin.get('/admin/subjects/ann')).body;
  const rest = (await node.admin.get(`/admin/subjects/ann?after=${page.next}`)).body;
  expect([page.events.length + rest.events.length, rest.next, rest.states]).toEqual([
    1001,
    null,
    [],
  ]);
  expect(page.events[1].data.guests).toEqual([...guestsOf('ann'), { guestId: 'bob', name: null }]);
  expect(page.states.map(({ name }) => name).sort()).toEqual(['Profile', 'Reminder', 'welcome']);
  expect(JSON.stringify(page)).not.toContain('zzbobzz');
});
