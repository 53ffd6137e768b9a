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

// Released lines that now take more, with what stands in their place. Every call that compiled with
// the first compiles with the second, and has the same type.
const WIDENED = [
  [/access\?: Access<(?=NoInfer)/g, 'options?: ListRouteOptions<'],
  ['pages<Payload extends Paging>', 'pages<Payload extends AnyPaging>'],
  [
    /queryPage<Result>\(query: Query<Paging,(.*)<Result>>;/g,
    'queryPage<Result, Cursor = number>(query: Query<AnyPaging<Cursor>,$1<Result, Cursor>>;',
  ],
  [/(ResultPage<Result)(> \{\n.*\n.*next:) number/, '$1, Cursor = number$2 Cursor'],
  [
    /(answerPaged<Payload extends) Paging(.*)AnswerOptions & \{[^}]*\}/,
    '$1 AnyPaging$2PagedOptions<NoInfer<Payload>, NoInfer<Result>>',
  ],
  ['interface ProcessorStatus {', 'interface ProcessorStatus extends RebuildStatus {'],
  [/(interface ProjectionOptions.*\n)(.*table):((?:.*\n){4}.*tag):/, '$1$2?:$3?:'],
  [/(StoredEvent\) => Given)\)/, '$1, target?: FoldTarget<PayloadOf<Selector>>)'],
  [/(StoredEvent\) => Row)\)/, '$1 | null, target?: FoldTarget<PayloadOf<Selector>>)'],
  [
    'deletedBy(selector: EventSelector): Projection',
    'deletedBy<Selector extends EventSelector>(selector: Selector, target?: FoldTarget<PayloadOf<Selector>>): Projection',
  ],
];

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
  const released = WIDENED.reduce(
    (text, [old, now]) => text.replace(old, now),
    read('released-api.txt'),
  );
  expect(lostFrom(released, read('public-api.txt'))).toEqual([]);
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
