import { once } from 'node:events';
import { get } from 'node:http';
import { createInterface } from 'node:readline';
import { expect, it, onTestFinished } from 'vitest';
import { runSql } from '../support/postgres.ts';
import { startProcess } from '../support/process.ts';
import { freshDatabase } from '../support/service.ts';

const ROWS = 1_000_000;
const HEAP_MB = 256;

it(
  'streams a statement of a million rows under a 256 MB heap cap',
  { timeout: 300_000 },
  async () => {
    const env = {
      DATABASE_URL: await freshDatabase(),
      NODE_OPTIONS: `--max-old-space-size=${HEAP_MB}`,
    };
    const service = await startProcess('apps/bank/main.ts', { env });
    onTestFinished(() => service.stop());
    // The notes make the statement larger than the heap.
    await runSql(
      env.DATABASE_URL,
      `insert into bank.statement_lines (account_id, position, type, amount, note, at)
     select 'a', n, 'MoneyDeposited', n, to_json(repeat('x', 200)), now()
     from generate_series(1, ${ROWS}) n`,
    );

    const headers = { accept: 'application/x-ndjson' };
    const [response] = await once(
      get(`${service.url}/accounts/a/statement`, { headers }),
      'response',
    );
    const tally = { rows: 0, outOfPlace: 0, bytes: 0 };
    const lines = createInterface({ input: response }).on('line', (line) => {
      if (JSON.parse(line).position !== ++tally.rows) tally.outOfPlace++;
      tally.bytes += line.length;
    });
    await once(lines, 'close');
    expect(tally).toMatchObject({ rows: ROWS, outOfPlace: 0 });
    expect(tally.bytes).toBeGreaterThan(HEAP_MB * 2 ** 20);
    expect([response.complete, service.running]).toEqual([true, true]);
  },
);
