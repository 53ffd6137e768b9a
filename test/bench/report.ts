import { FIXED_RATE, type Figures } from './measurements/deposits.ts';

/** One line of the table. `met` is absent where there is no goal. */
export interface Row {
  readonly work: string;
  readonly myelin: string;
  readonly against: string;
  readonly result: string;
  /** The lowest and highest result of single rounds. */
  readonly range?: string;
  readonly goal: string;
  readonly met?: boolean;
}

const FIRST = 'first release';

const number = (value: number) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

/** The rows that these medians are enough for. */
export function rowsOf(medians: Record<string, Figures>): Row[] {
  const rows: Row[] = [];
  const add = (work: string, names: string[], make: (...figures: Figures[]) => Partial<Row>) => {
    if (!names.every((name) => medians[name])) return;
    const blank = { myelin: '', against: '', result: '', goal: '' };
    rows.push({ work, ...blank, ...make(...names.map((name) => medians[name])) });
  };
  const faster =
    (peer: string, least?: number, field = 'perSecond') =>
    (ours: Figures, theirs: Figures) => {
      const ratio = ours[field] / theirs.perSecond;
      const failed = (figures: Figures) =>
        figures.failures ? `, ${number(figures.failures)} failed` : '';
      const short = (figures: Figures) =>
        figures.missing ? `, ${number(figures.missing)} unprojected` : '';
      return {
        myelin: `${number(ours[field])}/s${failed(ours)}${short(ours)}`,
        against: `${peer} ${number(theirs.perSecond)}/s${failed(theirs)}${short(theirs)}`,
        result: `${number(ratio)}×`,
        ...(least && {
          goal: `≥ ${least}×`,
          met: ratio >= least && !ours.failures && !ours.missing,
        }),
      };
    };
  const atMost =
    (most: number, field: string, unit: string, other: string) =>
    (ours: Figures, base: Figures) => ({
      myelin: `${number(ours[field])} ${unit}`,
      against: `${other} ${number(base[field])} ${unit}`,
      result: `${number(ours[field] / base[field])}×`,
      goal: `≤ ${most}×`,
      met: ours[field] / base[field] <= most && !ours.failures,
    });
  const under =
    (ms: number) =>
    ({ medianMs }: Figures) => ({
      myelin: `${number(medianMs)} ms`,
      goal: `< ${ms} ms`,
      met: medianMs < ms,
    });

  add('Production', ['production', 'plain-emmett'], faster('bare Emmett', 2.5));
  add('Production', ['production', 'plain-axon'], faster('bare Axon'));
  add('Production', ['production', 'production-first'], faster(FIRST));
  add(
    'Production, every command traced',
    ['production-traced', 'plain-emmett'],
    faster('bare Emmett', 1.6),
  );
  add('Nothing on', ['plain', 'plain-emmett'], faster('Emmett', 7));
  add('Nothing on', ['plain', 'plain-axon'], faster('Axon', 2.4));
  add('Nothing on', ['plain', 'plain-first'], faster(FIRST));
  add('Nothing on', ['plain', 'plain-bare'], faster('bare INSERT', 1));
  add('Reads of one account', ['reads', 'reads-bare'], faster('bare SELECT', 1.2));
  add('Reads of one account', ['reads', 'reads-first'], faster(FIRST));
  add('Reads in production', ['reads-production', 'reads-bare'], faster('bare SELECT'));
  add('Transfers, to completion', ['transfers', 'transfers-first'], faster(FIRST, 3));
  add('5,000 subscribers, 1,000 deposits a second', ['subscribers'], ({ medianMs, p99Ms }) => ({
    myelin: `p50 ${number(medianMs)} ms`,
    result: `p99 ${number(p99Ms)} ms`,
    goal: '< 250 ms',
    met: p99Ms < 250,
  }));
  add('5,000 subscribers: memory', ['subscribers'], ({ firstHalfMb, secondHalfMb }) =>
    atMost(1.1, 'mb', 'MB', 'first half:')({ mb: secondHalfMb }, { mb: firstHalfMb }),
  );
  add('Idle: processor time', ['idle'], ({ cpuPercent, megabytes }) => ({
    myelin: `${number(megabytes)} MB`,
    result: `${number(cpuPercent)}% of a core`,
    goal: '< 1%',
    met: cpuPercent < 1,
  }));
  add('Idle: transactions', ['idle'], ({ transactionsPerSecond }) => ({
    result: `${number(transactionsPerSecond)}/s`,
    goal: '< 3/s',
    met: transactionsPerSecond < 3,
  }));
  for (const [who, name] of [
    ['production', 'production'],
    ['production, all traced', 'production-traced'],
    ['nothing on', 'plain'],
    [`production, ${FIRST}`, 'production-first'],
    ['Emmett', 'plain-emmett'],
    ['Axon', 'plain-axon'],
  ]) {
    add(`At ${FIXED_RATE} a second: ${who}`, [name], ({ p50Ms, p99Ms }) => ({
      myelin: `p50 ${number(p50Ms)} ms`,
      result: `p99 ${number(p99Ms)} ms`,
    }));
  }
  add('With the summary, until caught up', ['projected', 'projected-emmett'], faster('Emmett', 5));
  add('No cache, snapshots on', ['uncached', 'plain-emmett'], faster('Emmett', 3.5));
  add(
    'One connection, median',
    ['single', 'single-emmett'],
    atMost(0.7, 'medianMs', 'ms', 'Emmett'),
  );
  // No ratio, since it would compare with a peer that is failing.
  const besideFailures = (ours: Figures, theirs: Figures) => ({
    ...faster('Emmett')(ours, theirs),
    result: '',
    goal: 'none fails',
    met: !ours.failures,
  });
  add('One hot account', ['hot', 'hot-emmett'], besideFailures);
  add('One hot account, two nodes', ['hot-two-nodes', 'hot-emmett'], besideFailures);
  add('Catching up', ['store-small', 'catch-up-emmett'], faster('Emmett', 15, 'catchUpPerSecond'));
  const batched = faster('Emmett batched', undefined, 'catchUpPerSecond');
  add('Catching up', ['store-small', 'catch-up-emmett-batched'], batched);
  add('Answer to update, one node', ['update-one-node'], under(20));
  add('Answer to update, two nodes', ['update-two-nodes'], under(50));

  const stores = ['store-large', 'store-small'];
  const perEvent = ({ catchUpPerSecond }: Figures) => ({ time: 1e6 / catchUpPerSecond });
  const within = (field: string, unit: string) => atMost(1.2, field, unit, '200,000:');
  add('2 million events: cached command', stores, within('commandMs', 'ms'));
  add('2 million events: catch-up per event', stores, (large, small) =>
    within('time', 'µs')(perEvent(large), perEvent(small)),
  );
  add('2 million events: memory, commands', stores, within('commandMb', 'MB'));
  add('2 million events: memory, catch-up', stores, within('catchUpMb', 'MB'));
  add('2 million events: cold load', ['cold-large', 'cold-small'], within('medianMs', 'ms'));
  add('A million due: time per deadline', ['deadlines-large', 'deadlines-small'], (large, small) =>
    atMost(
      1.2,
      'ms',
      'ms',
      '100,000:',
    )({ ms: 1000 / large.perSecond }, { ms: 1000 / small.perSecond }),
  );
  add('Account of 2 million, cold, with a token', ['big-account'], ({ bigMs, newMs }) =>
    atMost(2, 'ms', 'ms', 'new account:')({ ms: bigMs }, { ms: newMs }),
  );
  add('Others’ p99 beside trouble', ['trouble'], ({ busyMs, quietMs }) =>
    atMost(2, 'ms', 'ms', 'quiet:')({ ms: busyMs }, { ms: quietMs }),
  );
  add('Rebuild', ['rebuild'], (ours) =>
    faster('catching up', 0.8)(ours, { perSecond: ours.catchUpPerSecond }),
  );
  for (const [where, name] of [
    ['on its node', 'rebuild'],
    ['on another node', 'rebuild-apart'],
  ]) {
    add(`Reads’ p99 in a rebuild, ${where}`, [name], ({ busyMs, quietMs }) =>
      atMost(2, 'ms', 'ms', 'quiet:')({ ms: busyMs }, { ms: quietMs }),
    );
  }
  add('Page at row 990,000 of a list', ['deep-page'], ({ deepMs, firstMs }) =>
    atMost(1.5, 'ms', 'ms', 'first page:')({ ms: deepMs }, { ms: firstMs }),
  );
  add(
    'Entity of 100,000 events',
    ['entity-long', 'entity-short'],
    atMost(2, 'medianMs', 'ms', '100:'),
  );
  add('Import of 2 million events', ['import-large'], (ours) =>
    faster('COPY', 0.25)(ours, { perSecond: ours.copyPerSecond }),
  );
  add('Import of 2 million events', ['import-large'], (ours) =>
    faster('COPY without tags')(ours, { perSecond: ours.copyEventsPerSecond }),
  );
  add(
    '2 million events: memory, import',
    ['import-large', 'import-small'],
    within('megabytes', 'MB'),
  );
  add(
    '2 million events: memory, export',
    ['import-large', 'import-small'],
    within('exportMb', 'MB'),
  );
  const besideLocal = (field?: string) => (ours: Figures, local: Figures) =>
    faster('local', 0.5, field)(ours, { perSecond: local.catchUpPerSecond });
  add('Answer to points, over the feed', ['points'], under(50));
  add('Catching up over the feed', ['feed-small', 'store-small'], besideLocal());
  add('Catching up over Kafka', ['kafka-small', 'store-small'], besideLocal());
  add('Catching up over Kafka', ['kafka-small'], (ours) =>
    faster('bare client', 0.5)(ours, { perSecond: ours.barePerSecond }),
  );
  add('Publishing to Kafka', ['kafka-small', 'store-small'], besideLocal('publishedPerSecond'));
  for (const transport of ['feed', 'Kafka']) {
    const names = ['large', 'small'].map((size) => `${transport.toLowerCase()}-${size}`);
    add(`A million, ${transport}: consumer’s memory`, names, within('megabytes', 'MB'));
    add(`A million, ${transport}: producer’s memory`, names, within('producerMb', 'MB'));
  }
  for (const [work, field] of [
    ['a subject’s first command', 'firstPerSecond'],
    ['later commands', 'laterPerSecond'],
    ['catching up', 'catchUpPerSecond'],
  ]) {
    add(`Personal data: ${work}`, ['marked', 'unmarked'], (ours, plain) =>
      faster('plain', 0.7, field)(ours, { perSecond: plain[field] }),
    );
  }
  add(
    'Erasure among 100,000 subjects',
    ['marked', 'marked-few'],
    atMost(1.2, 'erasureMs', 'ms', '10,000:'),
  );
  add('Memory under long load', ['soak'], ({ firstHalfMb, secondHalfMb, failures }) => ({
    myelin: `${number(firstHalfMb)} MB, then ${number(secondHalfMb)} MB`,
    goal: 'level, < 300 MB',
    met:
      !failures && Math.max(firstHalfMb, secondHalfMb) < 300 && secondHalfMb <= firstHalfMb * 1.1,
  }));

  add('2 ms more for each commit', ['slow-commit', 'slow-commit-emmett'], faster('Emmett'));
  return rows;
}

/** Adds to each row the range of its result over these rounds, which have the same rows. */
export function withRanges(rows: readonly Row[], rounds: readonly Row[][]): Row[] {
  return rows.map((row, at) => {
    if (rounds.length < 2 || !row.result) return row;
    const results = rounds.map((round) =>
      Number.parseFloat(round[at].result.replaceAll(/p99 |,/g, '')),
    );
    return { ...row, range: `${number(Math.min(...results))}–${number(Math.max(...results))}` };
  });
}

/** The rows as a Markdown table, which reads as well in a terminal. */
export function tableOf(rows: readonly Row[]): string {
  const verdict = (met?: boolean) => (met === undefined ? '' : met ? 'met' : 'MISSED');
  const lines = [
    ['Work', 'Myelin', 'Against', 'Result', 'Rounds', 'Goal', ''],
    ...rows.map((row) => [
      row.work,
      row.myelin,
      row.against,
      row.result,
      row.range ?? '',
      row.goal,
      verdict(row.met),
    ]),
  ];
  const widths = lines[0].map((_, column) =>
    Math.max(3, ...lines.map((line) => line[column].length)),
  );
  lines.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return lines
    .map((line) => `| ${line.map((cell, at) => cell.padEnd(widths[at])).join(' | ')} |`)
    .join('\n');
}
