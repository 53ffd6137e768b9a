import { defineHandlers, streamingProcessor } from '#processors';
import { describe, expect, it } from 'vitest';
import { until } from '../../support/until.ts';
import { added, opened, startNode } from '../processors/fixtures/helpers.ts';
import { ledgerOf } from '../processors/fixtures/ledger.ts';

const LEDGER = '/admin/processors/ledger';
const processors = [ledgerOf('ledger', { segments: 2 })];

describe('the processor routes', () => {
  it('show and pause the whole cluster from any node, and a pause outlives a restart', async () => {
    const worker = await startNode(processors);
    const { admin, ...node } = await startNode(processors, { ...worker.peer, PROCESSORS: 'none' });
    await node.append(opened(['a']));
    const owner = worker.processors.tokens.node;
    const segments = [0, 1].map((id) => ({ id, mask: 1, owner, position: 1 }));
    const running = {
      name: 'ledger',
      state: 'running',
      lag: 0,
      replaying: false,
      deadLetters: 0,
      segments,
    };
    await until(async () =>
      expect((await admin.get('/admin/processors')).body).toMatchObject({ items: [running] }),
    );

    expect(await admin.post(`${LEDGER}/pause`)).toMatchObject({
      status: 200,
      body: { state: 'paused', segments: [{ owner: null }, { owner: null }] },
    });
    await node.append(added(['a'], [1, 2]));
    await worker.stop();
    // Once this node has a segment of another processor, it has passed the paused one over.
    const again = await startNode([...processors, defineHandlers('later')], worker.peer);
    await again.caughtUp('later');
    expect((await admin.get(LEDGER)).body).toMatchObject({
      state: 'paused',
      lag: 2,
      segments: [{ owner: null }, { owner: null }],
    });
    expect((await admin.post(`${LEDGER}/resume`)).body.state).toBe('running');
    await node.expectFoldOfLog();
  });

  it('take every form of a reset, and refuse what is none', async () => {
    const given = [];
    const handlers = defineHandlers('ledger').onReset(({ position, criteria, context }) =>
      given.push({ position, criteria, context }),
    );
    const { admin, append } = await startNode([handlers]);
    await append(opened(['a', 'b', 'c']));
    for (const body of [
      undefined,
      { to: 'head', context: { why: '\0' } },
      { to: { position: 2 }, criteria: { types: ['Opened'] } },
      {
        to: { time: '2000-01-01T00:00:00+02:00' },
        criteria: [{ tags: { ledger: 'a' } }, { tags: ['ledger:b'] }],
      },
    ]) {
      expect((await admin.post(`${LEDGER}/reset`, body)).status).toBe(200);
    }
    expect(given).toEqual([
      { position: 0 },
      { position: 3, context: { why: '\0' } },
      { position: 2, criteria: [{ types: ['Opened'], tags: [] }] },
      {
        position: 0,
        criteria: ['ledger:a', 'ledger:b'].map((tag) => ({ types: [], tags: [tag] })),
      },
    ]);
    for (const body of [
      { to: 'middle' },
      { to: { position: -1 } },
      { to: { position: 4 } },
      { to: { time: 'yesterday' } },
      { criteria: [] },
      { criteria: { tags: ['no colon'] } },
      { criteria: { tags: { 'a:b': 'c' } } },
      { criteria: { types: ['\0'] } },
      { batchSize: 0 },
      { from: 'tail' },
    ]) {
      expect(await admin.post(`${LEDGER}/reset`, body), JSON.stringify(body)).toMatchObject({
        status: 400,
        body: { code: 'invalid-request' },
      });
    }
    expect(given).toHaveLength(4);
  });

  it('split, merge and release, and say why when that cannot be done', async () => {
    const once = streamingProcessor('once', [defineHandlers('mail', { replay: 'refuse' })], {
      segments: 1,
    });
    const { admin } = await startNode([...processors, once]);
    const shapeAfter = async (action) =>
      (await admin.post(`${LEDGER}/segments/${action}`)).body.segments
        .map(({ id, mask }) => `${id}/${mask}`)
        .join();
    const refusal = (status, detail) => ({
      status,
      body: { detail: expect.stringContaining(detail) },
    });
    expect(await shapeAfter('1/split')).toBe('0/1,1/3,3/3');
    expect(await admin.post(`${LEDGER}/segments/0/merge`)).toMatchObject(
      refusal(409, 'itself split'),
    );
    expect(await shapeAfter('3/release')).toBe('0/1,1/3,3/3');
    expect(await shapeAfter('3/merge')).toBe('0/1,1/1');
    expect(await admin.post(`${LEDGER}/segments/7/split`)).toMatchObject(
      refusal(404, 'no segment 7'),
    );
    expect((await admin.post(`${LEDGER}/segments/x/split`)).status).toBe(400);
    expect(await admin.post('/admin/processors/once/segments/0/merge')).toMatchObject(
      refusal(409, 'only one'),
    );
    expect(await admin.post('/admin/processors/once/reset')).toMatchObject(refusal(409, 'refuses'));
    expect(await admin.get('/admin/processors/nothing')).toMatchObject(refusal(404, 'nothing'));
  });

  it('leave the segments whole when operators change them at once', async () => {
    const node = await startNode(processors);
    await node.append(opened(['a', 'b', 'c']), added(['a', 'b', 'c'], [1, 2]));
    const actions = [
      'segments/0/split',
      'segments/0/merge',
      'segments/1/split',
      'reset',
      'segments/1/merge',
      'reset',
    ];
    const answers = await Promise.all(
      actions.map((action) => node.admin.post(`${LEDGER}/${action}`)),
    );
    expect(answers.filter(({ status }) => ![200, 404, 409].includes(status))).toEqual([]);
    const { segments } = await node.status();
    expect(segments.reduce((share, { mask }) => share + 1 / (mask + 1), 0)).toBe(1);
    await node.expectFoldOfLog();
  });
});

describe('the dead-letter routes', () => {
  it('list sequences by the page, evict one letter, and retry one sequence or all', async () => {
    const { admin, ...node } = await startNode([ledgerOf('ledger', { segments: 1 })]);
    const letters = `${LEDGER}/dead-letters`;
    for (const key of ['a', 'b', 'c']) await node.trap('break', key, 1);
    await node.append(added(['a', 'b', 'c'], [1, 2]));
    expect(await node.caughtUp()).toMatchObject({ deadLetters: 6 });
    const { items, next } = (await admin.get(`${letters}?limit=2`)).body;
    expect(items).toMatchObject([
      {
        sequence: 'ledger:a',
        size: 2,
        first: { tries: 1, event: { position: 1, type: 'Added', payload: { n: 1 } } },
      },
      { sequence: 'ledger:b' },
    ]);
    expect((await admin.get(`${letters}?after=${next}`)).body).toMatchObject({
      items: [{ sequence: 'ledger:c' }],
      next: null,
    });

    expect((await admin.delete(`${letters}/${items[0].first.id}`)).status).toBe(204);
    expect((await admin.delete(`${letters}/${items[0].first.id}`)).status).toBe(404);
    expect((await admin.post(`${letters}/retry`, { sequence: 'ledger:a' })).body).toEqual({
      handled: 1,
      evicted: 0,
      failed: 0,
    });
    expect((await admin.post(`${letters}/retry`, { sequence: '\0' })).status).toBe(400);
    await node.untrap();
    expect((await admin.post(`${letters}/retry`)).body).toMatchObject({ handled: 4 });
    expect((await admin.get(LEDGER)).body.deadLetters).toBe(0);
  });
});
