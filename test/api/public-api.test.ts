import { expect, it } from 'vitest';
import { apiReport } from './report.ts';

// Programs are written against this. An addition is fine: record it with `npx vitest run test/api -u`.
// A line that changes or goes would break them.
it('has the public API that is on record', { timeout: 180_000 }, async () => {
  await expect(apiReport()).toMatchFileSnapshot('./public-api.txt');
});
