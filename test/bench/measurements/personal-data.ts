import { setTimeout as pause } from 'node:timers/promises';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import type { ServiceProcess } from '../../support/process.ts';
import { myelin, withNodes } from '../contestants.ts';
import { median, runLoad, type Load } from '../load.ts';
import type { Stage } from '../stage.ts';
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
      const firstPerSecond = await registerAll(url, databaseUrl, people);
      const renaming = loadOf(url, '/rename', people);
      await rateOf(renaming, stage.warmUpSeconds);
      return { firstPerSecond, laterPerSecond: await rateOf(renaming, stage.seconds) };
    });
    await runSql(databaseUrl, 'vacuum analyze');
    return withNodes(stage, databaseUrl, nodeWith('people'), async (node) => ({
      ...commands,
      catchUpPerSecond: await catchUpRate(databaseUrl, people),
      erasureMs: marked ? await erasureMs(node) : 0,
    }));
  });
}

function loadOf(url: string, path: string, people: number): Load {
  const body = JSON.stringify({ personId: 'p{n}', name: 'Person number {n}' });
  return {
    urls: [url],
    accounts: people,
    connections: 64,
    request: { method: 'POST', path, body },
  };
}

async function rateOf(load: Load, duration: number): Promise<number> {
  const { successes, failures, seconds } = await runLoad(load, duration);
  if (failures > 0) throw new Error(`${failures} requests to ${load.request?.path} failed.`);
  return successes / seconds;
}

/** Registers at least so many people, since wrk can only be told how long to go on. */
async function registerAll(url: string, databaseUrl: string, people: number): Promise<number> {
  // The requests that the end of a stretch cuts off are still being stored.
  const registered = async () => {
    await pause(300);
    return (
      await runSql<{ n: number }>(databaseUrl, 'select count(*)::int as n from register.events')
    )[0].n;
  };
  const rates: number[] = [];
  for (let first = 0; first < people; first = await registered()) {
    rates.push(await rateOf({ ...loadOf(url, '/register', people), first }, 2));
  }
  return median(rates);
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
