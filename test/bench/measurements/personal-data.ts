import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import type { ServiceProcess } from '../../support/process.ts';
import { myelin, withNodes } from '../contestants.ts';
import { median } from '../load.ts';
import { PEERS, type Stage } from '../stage.ts';
import type { Figures } from './deposits.ts';

const ERASURES = 40;

/** Registers people, renames them at random, and catches up. If their names are marked, it then erases some. */
export function register(
  stage: Stage,
  people: number,
  { marked }: { marked: boolean },
): Promise<Figures> {
  const env = { MARKED: marked ? 'yes' : undefined, MYELIN_MASTER_KEYS: 'ab'.repeat(32) };
  const nodeWith = (PROCESSORS: string) => [
    myelin({ ...env, PROCESSORS }, 'test/bench/register.ts'),
  ];
  return stage.withDatabase(async (databaseUrl) => {
    const commands = await withNodes(stage, databaseUrl, nodeWith('none'), async ({ url }) => {
      let next = 0;
      const anyone = () => Math.floor(Math.random() * people);
      const firstPerSecond = await rateOf(`${url}/register`, () => next++, { amount: people });
      await rateOf(`${url}/rename`, anyone, { duration: stage.warmUpSeconds });
      const laterPerSecond = await rateOf(`${url}/rename`, anyone, { duration: stage.seconds });
      return { firstPerSecond, laterPerSecond };
    });
    await runSql(databaseUrl, 'vacuum analyze');
    return withNodes(stage, databaseUrl, nodeWith('people'), async (node) => ({
      ...commands,
      catchUpPerSecond: await catchUpRate(databaseUrl, people),
      erasureMs: marked ? await erasureMs(node) : 0,
    }));
  });
}

async function rateOf(url: string, person: () => number, length: object): Promise<number> {
  const autocannon = createRequire(join(PEERS, 'package.json'))('autocannon');
  const setupRequest = (request) => {
    const number = person();
    return {
      ...request,
      body: JSON.stringify({ personId: `p${number}`, name: `Person number ${number}` }),
    };
  };
  const headers = { 'content-type': 'application/json' };
  const run = autocannon({
    url,
    method: 'POST',
    headers,
    connections: 64,
    requests: [{ setupRequest }],
    ...length,
  });
  const start = performance.now();
  let end = start;
  run.on('response', () => (end = performance.now()));
  const { non2xx, errors, '2xx': successes } = await run;
  if (non2xx + errors > 0) throw new Error(`${non2xx + errors} requests to ${url} failed.`);
  return (successes * 1000) / (end - start);
}

/** Over the registrations, so that both sides do the same work. */
async function catchUpRate(databaseUrl: string, people: number): Promise<number> {
  const text = 'select min(position)::int as position from register.segments';
  const position = async () => (await runSql<{ position: number }>(databaseUrl, text))[0].position;
  const [start, from] = [performance.now(), await position()];
  for (; ; await pause(50)) {
    const now = await position();
    if (now >= people) return ((now - from) * 1000) / (performance.now() - start);
    if (performance.now() > start + 300_000) throw new Error('It has not caught up.');
  }
}

/** From the request until the status is complete. */
async function erasureMs({ adminUrl, adminToken }: ServiceProcess): Promise<number> {
  const admin = clientOf(adminUrl, { authorization: `Bearer ${adminToken}` });
  const times: number[] = [];
  while (times.length < ERASURES) {
    const [path, start] = [`/admin/erasures/p${times.length}`, performance.now()];
    for (
      let { body } = await admin.post(path);
      body.state !== 'complete';
      { body } = await admin.get(path)
    ) {
      if (performance.now() > start + 60_000) throw new Error(JSON.stringify(body));
    }
    times.push(performance.now() - start);
  }
  return median(times);
}
