import { createReadStream, createWriteStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { setTimeout as pause } from 'node:timers/promises';
import pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import { runSql } from '../../support/postgres.ts';
import { startProcess } from '../../support/process.ts';
import { peakMegabytesOf } from '../contestants.ts';
import { myelinHistory } from '../seed.ts';
import type { Stage } from '../stage.ts';
import type { Figures } from './deposits.ts';

const TABLES = ['events', 'event_tags'];

/** Runs a command of the built bank, from the start of its process to the end. */
async function timed(stage: Stage, DATABASE_URL: string, ...args: string[]) {
  const start = performance.now();
  const child = await startProcess(stage.entry, {
    args,
    env: { DATABASE_URL },
    waitUntilReady: false,
  });
  let megabytes = 0;
  while (child.running) {
    megabytes = Math.max(megabytes, (await peakMegabytesOf(child).catch(() => 0)) || 0);
    await Promise.race([child.exited, pause(200)]);
  }
  if ((await child.exited).code !== 0) throw new Error(child.output);
  return { seconds: (performance.now() - start) / 1000, megabytes };
}

/** The seconds that each table's `COPY` takes. */
async function copying(url: string, copy: (client: pg.Client, table: string) => Promise<void>) {
  const client = new pg.Client(url);
  await client.connect();
  const seconds: number[] = [];
  for (const table of TABLES) {
    const start = performance.now();
    await copy(client, table);
    seconds.push((performance.now() - start) / 1000);
  }
  await client.end();
  return seconds;
}

/** Exports a history, and loads it into an empty store: by `import`, and by a plain `COPY` of its rows. */
export async function importOf(stage: Stage, events: number): Promise<Figures> {
  const template = await myelinHistory(stage, events, 1000);
  const folder = await mkdtemp(join(tmpdir(), 'myelin-import-'));
  const file = (name: string) => join(folder, name);
  const intoEmptyStore = <Result>(load: (url: string) => Promise<Result>) =>
    stage.withDatabase(async (url) => {
      await timed(stage, url, 'migrate');
      await runSql(url, 'checkpoint');
      const result = await load(url);
      const [{ count }] = await runSql(
        url,
        'select count(distinct position)::int from bank.events join bank.event_tags using (position)',
      );
      if (count !== events) throw new Error(`The store has ${String(count)} events.`);
      return result;
    });
  try {
    const exported = await stage.withDatabase(async (url) => {
      await copying(url, (client, table) =>
        pipeline(
          client.query(copyTo(`copy bank.${table} to stdout`)),
          createWriteStream(file(table)),
        ),
      );
      return timed(stage, url, 'export', file('log'));
    }, template);
    const [eventsSeconds, tagsSeconds] = await intoEmptyStore((url) =>
      copying(url, (client, table) =>
        pipeline(
          createReadStream(file(table)),
          client.query(copyFrom(`copy bank.${table} from stdin`)),
        ),
      ),
    );
    const imported = await intoEmptyStore((url) => timed(stage, url, 'import', file('log')));
    return {
      perSecond: events / imported.seconds,
      megabytes: imported.megabytes,
      copyPerSecond: events / (eventsSeconds + tagsSeconds),
      copyEventsPerSecond: events / eventsSeconds,
      exportPerSecond: events / exported.seconds,
      exportMb: exported.megabytes,
    };
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
