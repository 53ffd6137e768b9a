import { createLogger, type Logger } from '#telemetry/internal';
import { expect } from 'vitest';
import type { Client } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';

type Node = { readonly admin: Client };

export const [KEY_A, KEY_B] = ['a1'.repeat(32), 'b2'.repeat(32)];

/** Every row of every table, as text, by the table's name. */
export async function dump(url: string): Promise<Record<string, string>> {
  const tables = await runSql(
    url,
    `select tablename as name, query_to_xml(format('select t::text from %I.%I t', schemaname, tablename), false, false, '')::text as rows
     from pg_tables where schemaname not in ('pg_catalog', 'information_schema')`,
  );
  return Object.fromEntries(tables.map(({ name, rows }) => [name, rows]));
}

/** The names of the texts that hold a marker, in any letter case, or as hex or Base64. */
export function placesWith(marker: string, texts: Record<string, string>): string[] {
  const bytes = Buffer.from(marker);
  // Every character that the marker alone decides. Fewer would turn up in ciphertext by chance.
  const inBase64 = [0, 1, 2].map((skip) =>
    bytes
      .subarray(skip)
      .toString('base64')
      .slice(0, Math.floor(((bytes.length - skip) * 8) / 6)),
  );
  const inAnyCase = [marker.toLowerCase(), bytes.toString('hex')];
  const holds = (text: string) =>
    inBase64.some((form) => text.includes(form)) ||
    inAnyCase.some((form) => text.toLowerCase().includes(form));
  return Object.keys(texts)
    .filter((name) => holds(texts[name]))
    .sort();
}

export function untilErased({ admin }: Node, subject: string): Promise<void> {
  return until(async () => {
    expect((await admin.get(`/admin/erasures/${subject}`)).body).toMatchObject({
      state: 'complete',
      waitsFor: [],
    });
  });
}

export async function erase(node: Node, subject: string): Promise<void> {
  expect((await node.admin.post(`/admin/erasures/${subject}`)).status).toBe(202);
  await untilErased(node, subject);
}

export function untilCaughtUp({ admin }: Node): Promise<void> {
  return until(async () => {
    const { items } = (await admin.get('/admin/processors')).body;
    expect(items.filter(({ lag, rebuilding }) => lag !== 0 || rebuilding)).toEqual([]);
  });
}

export function logInto(lines: string[]): Logger {
  return createLogger('test', 'warn', { write: (line) => lines.push(line) });
}
