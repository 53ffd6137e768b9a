import { formatCount, formatMs, formatRate } from '../ui/format.ts';

/** What ended on a node in one step of time. */
export interface Point {
  readonly at: string;
  readonly count: number;
  readonly failed: number;
  readonly p99Ms: number;
  readonly slowestTraceId?: string;
  readonly failedTraceId?: string;
}

export const KINDS = { requests: 'Requests', commands: 'Commands', events: 'Event handling' };

/** The admin API's `/activity`. */
export interface Activity extends Readonly<Record<keyof typeof KINDS, readonly Point[]>> {
  readonly node: string;
  readonly stepMs: number;
}

/** One way to read the points. */
export interface Measure {
  readonly title: string;
  readonly tone: string;
  valueOf(point: Point): number;
  format(value: number): string;
  /** The figure above the chart, and what it stands for. */
  headline(values: readonly number[]): [figure: string, note: string];
  traceOf(point: Point): string | undefined;
}

const sum = (values: readonly number[]) => values.reduce((total, value) => total + value, 0);

/** Rate, errors and duration, for points that are this far apart. */
export function measuresFor(stepMs: number): Measure[] {
  const aMinute = 60_000 / stepMs;
  return [
    {
      title: 'Rate',
      tone: 'rate',
      valueOf: ({ count }) => (count * 1000) / stepMs,
      format: (rate) => `${formatRate(rate)} a second`,
      headline: (rates) => [
        formatCount((sum(rates.slice(-aMinute)) * stepMs) / 1000),
        'in the last minute',
      ],
      traceOf: ({ slowestTraceId }) => slowestTraceId,
    },
    {
      title: 'Failures',
      tone: 'bad',
      valueOf: ({ failed }) => failed,
      format: (failed) => `${formatCount(failed)} failed`,
      headline: (failures) => [formatCount(sum(failures)), 'in five minutes'],
      traceOf: ({ failedTraceId }) => failedTraceId,
    },
    {
      title: 'Latency, p99',
      tone: 'latency',
      valueOf: ({ p99Ms }) => p99Ms,
      format: formatMs,
      headline: (times) => [sum(times) > 0 ? formatMs(Math.max(...times)) : '–', 'at its highest'],
      traceOf: ({ slowestTraceId }) => slowestTraceId,
    },
  ];
}
