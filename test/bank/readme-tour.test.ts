import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { startTestService } from '../support/service.ts';
import { replay, transcriptOf } from '../support/transcript.ts';

it('answers the README’s curl lines as the README shows', async () => {
  const tour = transcriptOf(readFileSync('README.md', 'utf8'));
  const { url } = await startTestService(bank);

  expect(tour.length).toBeGreaterThan(5);
  expect(await replay(tour, url)).toEqual(tour);
});
