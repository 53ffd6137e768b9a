import { readFileSync } from 'node:fs';
import { limits } from '#messaging';
import { parseSettings } from '#settings/internal';
import { expect, it } from 'vitest';
import { httpLimits } from '../../../libs/http/limits.ts';
import { statusOfCode } from '../../../libs/http/problem.ts';
import { errorCodes } from '../../../libs/messaging/errors/codes.ts';
import { startTestService } from '../../support/service.ts';

/** The rows of a page's table with four columns, without the heading. */
function tableOf(page) {
  const lines = readFileSync(page, 'utf8').split('\n');
  const rows = lines.map((line) =>
    line
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim().replaceAll('`', '')),
  );
  return rows.filter((cells) => cells.length === 4).slice(2);
}

it('has every error code in docs/reference/errors.md, with its category and status', () => {
  expect(
    tableOf('docs/reference/errors.md')
      .map((cells) => cells.slice(0, 3))
      .sort(),
  ).toEqual(
    Object.entries(errorCodes)
      .map(([code, category]) => [code, category, String(statusOfCode[code] ?? '')])
      .sort(),
  );
});

it('has every limit in docs/reference/limits.md, with its value', async () => {
  const { commands, queries } = await startTestService({});
  const settings = parseSettings({});
  const named = (prefix, values) =>
    Object.entries(values).map(([name, value]) => [`${prefix}.${name}`, value]);
  const documented = tableOf('docs/reference/limits.md').map(([, value, name]) => [
    name,
    value === 'none' ? undefined : Number(value.replaceAll(',', '')),
  ]);
  const inCode = [
    ...named('limits', limits),
    ...named('httpLimits', httpLimits),
    ...Object.entries(settings).filter(([name]) => /^MAX_|_LIMIT_|(?<!CLAIM)_TIMEOUT_/.test(name)),
    ['RATE_LIMIT_PER_MINUTE', settings.RATE_LIMIT_PER_MINUTE],
    ['commands.attempts', commands.describe().attempts],
    ['queries.maxWaiting', queries.describe().maxWaiting],
  ];
  expect(Object.fromEntries(documented)).toStrictEqual(Object.fromEntries(inCode));
});
