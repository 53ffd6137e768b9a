import { hash } from 'node:crypto';
import { expect, it } from 'vitest';
import { kyselyOver } from '#database/internal';
import { coreMigrations } from '../../migrations/core/index.ts';

// A database that has run a migration never runs it again, so an edit would reach only new ones.
// Add a migration instead, and record it with `npx vitest run test/api -u`.
it('has the core migrations that are on record', async () => {
  let record = '';
  for (const { name, up } of coreMigrations.migrations) {
    let statements = '';
    await up(kyselyOver(async (text) => ((statements += text), { rows: [], rowCount: 0 })));
    record += `${name} ${hash('sha256', statements.replace(/\s+/g, ' '))}\n`;
  }
  await expect(record).toMatchFileSnapshot('./migrations.txt');
});
