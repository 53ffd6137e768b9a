import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';

// released-api.txt is public-api.txt as the last release had it. Programs are written against that,
// so today's record, which public-api.test.ts holds to the code, may only add to it.

// Whether a parameter is destructured means nothing to a caller.
const read = (name) =>
  readFileSync(new URL(name, import.meta.url), 'utf8').replace(
    /(?<=[(,] ?)\{ [\w, :]+ \}(?=\??:)/g,
    'options',
  );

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
  [/\(payload: Input(?=, metadata)/g, '$& | Decoded<Input, Payload>'],
  ['configuration?: TracingOptions)', 'configuration?: TracingOptions, buffer?: TraceBuffer)'],
  ['whenTimePasses(ms: number)', 'whenTimePasses(until: number | Time)'],
  [/(function (command|saga)Fixture.*?)\):/g, '$1, options?: FixtureOptions):'],
  [
    'readonly (NewEvent | Command)[]) => Given',
    'readonly (NewEvent | Command | TimePasses)[]) => Given',
  ],
  [/(CommandRoute = Address &) (\S+)/, "$1 Omit<$2, 'defaults'>"],
  // Types that now know their tags. They refuse only an event that the model could never find.
  [/(class (DecisionModel|Entity|Projection)<[^>]*)/g, '$1, Tag extends string = string'],
  [/(class DecisionModel(.*\n)+? +on<Selector extends) EventSelector/, '$1 EventWithTag<Tag>'],
  [/(class Entity<(.*\n)+? +createdBy<Selector extends) EventSelector/, '$1 EventWithTag<Tag>'],
  [
    /(class Projection<(.*\n)+? +createdBy<.*target)\?(: FoldTarget<PayloadOf<Selector>>)/,
    '$1$3 | undefined',
  ],
  [/(function defineEntity<.*NoInfer<Field>)/, '$1, NoInfer<Tag>'],
  [
    /(function defineDecisionModel<.*null)(.*State)>\)(.*State)/,
    '$1, Wanted extends Tags | readonly Tags[] = Tags | readonly Tags[]$2, Wanted>)$3, RequiredKeys<Wanted>',
  ],
  [/(interface DecisionModelOptions<Id, State)(> \{\n.*=>) (.*);/, '$1, Wanted = $3$2 Wanted;'],
  [
    /(function defineEvent<Schema extends z.ZodType)(.*\n.*=>) Tags(;\n.*\n.*)>;/,
    '$1, Given extends Tags = Tags$2 Given$3, KeysOf<Given>>;',
  ],
  [
    /(interface EventDefinition<.*?)(> extends \S+)/,
    '$1, TagKey extends string = string$2, Tagged<TagKey>',
  ],
  [
    /(function defineProjection<.*Result = Row)(.*Result>)(\).*)>;/,
    '$1, const Tag extends string = string$2 & {\n    readonly tag?: Tag;\n}$3, NoInfer<Tag>>;',
  ],
];

// A declaration may move to a lower lib, if the old one goes on exporting it.
function lostFrom(released, today) {
  const declarations = declarationsIn(today);
  return declarationsIn(released)
    .filter(
      ({ lib, lines }) =>
        !declarations.some(
          (one) => (one.lib === lib || lines[0] !== 'exports') && isWithin(lines, one.lines),
        ),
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
