import { hashed } from '#personal-data';
import { expect, it, onTestFinished } from 'vitest';
import { clientOf } from '../../support/http.ts';
import { startOtlpReceiver } from '../../support/otlp-receiver.ts';
import { runSql } from '../../support/postgres.ts';
import { startProcess } from '../../support/process.ts';
import { freshDatabase } from '../../support/service.ts';
import { openEvents } from '../../support/streams.ts';
import { until } from '../../support/until.ts';
import { members, visits } from './fixtures/club.ts';
import { dump, KEY_A, placesWith, untilCaughtUp, untilErased } from './support.ts';

const ENTRY = 'test/libs/personal-data/fixtures/club-main.ts';
const MARKERS = { ann: 'zzannmarkerzz', bob: 'zzbobmarkerzz' };

/** Drives two members' data through two nodes, erases one while a node is frozen, and gathers all that is left. */
async function eraseAnn(own = {}) {
  const [url, collector] = [await freshDatabase(), await startOtlpReceiver()];
  const env = { DATABASE_URL: url, MYELIN_MASTER_KEYS: KEY_A, ...own };
  async function start() {
    const node = await startProcess(ENTRY, {
      env: {
        ...env,
        LOG_LEVEL: 'trace',
        CLAIM_TIMEOUT_MS: '3000',
        OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
        OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      },
    });
    onTestFinished(() => (node.signal('SIGCONT'), node.stop()));
    const admin = clientOf(node.adminUrl, { authorization: `Bearer ${node.adminToken}` });
    return Object.assign(node, { api: clientOf(node.url), admin });
  }
  const nodes = [await start(), await start()];
  const [first, second] = nodes;

  const streams = [];
  const commands = [];
  for (const [id, marker] of Object.entries(MARKERS)) {
    const send = async (node, path, body) => {
      const command = [path, body, { 'idempotency-key': `key-${commands.length}` }];
      commands.push(command);
      return (await node.api.post(...command)).status;
    };
    const home = { street: `${marker} Street`, country: 'NL' };
    const statuses = [
      await send(first, '/members', { memberId: id, email: `${marker}@example.com`, home }),
    ];
    await untilCaughtUp(first);
    for (const node of nodes) {
      for (const query of ['row', 'name'])
        streams.push(await openEvents(`${node.url}/members/${id}/${query}`));
    }
    await until(() => streams.every(({ events }) => events.length > 0));
    const guests = Object.entries(MARKERS).map(([guestId, name]) => ({
      guestId,
      name: `Guest ${name}`,
    }));
    for (const node of nodes) {
      const path = `/members/${id}`;
      statuses.push(
        await send(node, `${path}/Pay`, { amount: 21 }),
        await send(node, `${path}/Rename`, { name: `Name ${marker}` }),
        await send(node, `${path}/Host`, { guests }),
        await send(node, `${path}/SetNickname`, { nickname: `Nick ${marker}` }),
        await send(node, `${path}/RenameLater`, { name: `Later ${marker}`, afterMs: 86_400_000 }),
      );
      expect(await send(node, `${path}/Fail`, { word: `Word ${marker}` })).toBe(500);
      expect((await node.api.get(`${path}/state`)).body.greeting).toContain(marker);
    }
    expect(statuses.filter((status) => status >= 300)).toEqual([]);
  }
  await untilCaughtUp(first);
  await until(() => streams.every(({ text }) => /zz\w+markerzz/.test(text)));
  const filled =
    'snapshots entity_states sagas scheduled_messages dead_letters command_outcomes mailing'.split(
      ' ',
    );
  const before = await until(async () => {
    const tables = await dump(url);
    expect(filled.filter((name) => !tables[name]?.includes('<row>'))).toEqual([]);
    return tables;
  });

  second.signal('SIGSTOP');
  expect((await first.admin.post('/admin/erasures/ann')).status).toBe(202);
  await until(async () => {
    const { waitsFor } = (await first.admin.get('/admin/erasures/ann')).body;
    expect(waitsFor).toEqual(['updates that a node has yet to fetch']);
  });
  // In place of waiting for the frozen node's lease on its mailbox to end.
  await runSql(
    url,
    'update club.query_mailboxes set expires_at = now() where id in (select mailbox from club.query_updates)',
  );
  await untilErased(first, 'ann');
  second.signal('SIGCONT');

  const left = {};
  for (const [at, node] of nodes.entries()) {
    const keep = async (name, ask) => {
      const answer = await until(async () => {
        const one = await ask();
        return one.status !== 503 && one;
      });
      left[`${name} on node ${at}`] = JSON.stringify(answer);
      return answer;
    };
    for (const id of Object.keys(MARKERS)) {
      for (const query of ['state', 'profile', 'row']) {
        const { status, body } = await keep(`${id}'s ${query}`, () =>
          node.api.get(`/members/${id}/${query}`),
        );
        expect([status, body.balance ?? body.changes * 21]).toEqual([200, 42]);
      }
    }
    for (const [number, command] of commands.entries())
      await keep(`repeat ${number}`, () => node.api.post(...command));
    const traces = (await node.admin.get('/admin/traces?limit=100')).body.items.map(
      ({ traceId }) => `traces/${traceId}`,
    );
    const ofMembers = Object.keys(MARKERS).flatMap((id) => [
      `subjects/${id}`,
      `entities/Profile/${id}`,
      `entities/Member/${id}?version=2`,
      `entities/Member/${id}/history`,
    ]);
    for (const path of [
      'events',
      'sagas',
      'scheduled',
      'processors',
      'processors/bouncing/dead-letters',
      ...ofMembers,
      ...traces,
    ]) {
      const { status } = await keep(path, () => node.admin.get(`/admin/${path}`));
      expect([path, status]).toEqual([path, 200]);
    }
  }
  await untilCaughtUp(first);
  Object.assign(left, await dump(url));
  const exporting = await startProcess(ENTRY, {
    args: ['export', '-'],
    env,
    waitUntilReady: false,
  });
  expect((await exporting.exited).code).toBe(0);
  for (const node of nodes) await node.stop();
  const records = {
    export: exporting.output,
    logs: first.output + second.output,
    spans: collector.requests.map(({ body }) => body).join(),
  };
  return { url, before, left: { ...left, ...records }, records };
}

it(
  'leaves no trace of an erased subject anywhere, and all of everyone else',
  { timeout: 120_000 },
  async () => {
    const { url, before, left, records } = await eraseAnn();
    expect(placesWith(MARKERS.ann, left)).toEqual([]);
    // A hash with no key would confirm a guess.
    expect(placesWith(hashed(`${MARKERS.ann}@example.com`).slice(1), left)).toEqual([]);

    // Only read models were ever in plain text, and nothing that cannot be erased has anyone's data.
    expect(placesWith(MARKERS.ann, before)).toEqual(['mailing', members.table, visits.table]);
    expect(placesWith(MARKERS.bob, records)).toEqual([]);
    expect(records.logs).toContain('It failed for [personal]');
    expect(records.spans).toContain('Mail to \\"[personal]\\" has bounced');
    expect(records.export).toContain('"Hosted"');

    const bob = MARKERS.bob;
    const expected = {
      email: `${bob}@example.com`,
      greeting: `To ${bob} Street, Name ${bob}, Name ${bob}`,
      guests: [null, `Guest ${bob}`, null, `Guest ${bob}`],
      balance: 42,
    };
    for (const place of ["bob's state on node 0", "bob's state on node 1", "bob's row on node 1"]) {
      expect(JSON.parse(left[place]).body).toMatchObject(expected);
    }
    expect(await runSql(url, 'select email from club.mailing order by id')).toEqual([
      { email: null },
      { email: expected.email },
    ]);
  },
);

it(
  'is a search that finds the copy which one cleaning step has left',
  { timeout: 120_000 },
  async () => {
    const { left } = await eraseAnn({ CLEANS: 'no' });
    expect(placesWith(MARKERS.ann, left)).toEqual(['mailing']);
  },
);
