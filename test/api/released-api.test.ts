import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';

// released-api.txt is public-api.txt as the last release had it. Programs are written against that,
// so today's record, which public-api.test.ts holds to the code, may only add to it.

const read = (name) => readFileSync(new URL(name, import.meta.url), 'utf8');

/** The lines of each declaration of a record, with the lib that it is in. */
function declarationsIn(record) {
  return record.split(/^## /m).flatMap((section) => {
    const [lib, ...blocks] = section.trim().split('\n\n');
    return blocks.map((block) => ({ lib, lines: block.split('\n') }));
  });
}

function isWithin(lines, others) {
  let at = 0;
  return lines[0] === others[0] && lines.every((line) => (at = others.indexOf(line, at) + 1) > 0);
}

function lostFrom(released, today) {
  const declarations = declarationsIn(today);
  return declarationsIn(released)
    .filter(
      ({ lib, lines }) =>
        !declarations.some((one) => one.lib === lib && isWithin(lines, one.lines)),
    )
    .map(({ lib, lines }) => `${lib}: ${lines[0]}`);
}

it('has every line of the released API', () => {
  expect(lostFrom(read('released-api.txt'), read('public-api.txt'))).toEqual([]);
});

it('would notice a member that changes, and an export that goes', () => {
  const released = read('released-api.txt');
  const changed = released
    .replace('breaking?: boolean', 'breaking: boolean')
    .replace('    defineSaga\n', '');
  expect(lostFrom(released, changed)).toEqual([
    'database: interface Migration {',
    'sagas: exports',
  ]);
});
