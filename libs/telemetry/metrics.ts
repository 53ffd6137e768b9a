import { bounded, isCancellation, isRefusal } from '#messaging';
import {
  collectDefaultMetrics,
  Counter,
  Gauge,
  Histogram,
  Registry,
  type OpenMetricsContentType,
} from 'prom-client';
import type { Span } from './span-factory.ts';

const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
const COLLECT_TIMEOUT_MS = 1500;
const noExemplar = {};

/** Records a value. With the span of a sampled trace, that trace becomes the bucket's exemplar. */
export type Observe<Label extends string> = (
  labels: Record<Label, string>,
  value: number,
  span?: Span,
) => void;

/** How work ended, as a label: well, with a definite no, with its caller gone, or otherwise. */
export function outcomeOf(error: unknown): 'success' | 'refused' | 'cancelled' | 'failed' {
  if (error === undefined) return 'success';
  if (isCancellation(error)) return 'cancelled';
  return isRefusal(error) ? 'refused' : 'failed';
}

/** Seconds since a reading of `performance.now()`. */
export function secondsSince(start: number): number {
  return (performance.now() - start) / 1000;
}

/** One service's Prometheus metrics. Asking twice for a name gives the same metric. */
export class Metrics {
  readonly registry = new Registry<OpenMetricsContentType>();
  readonly #collectors: { gauges: readonly Gauge[]; collect: () => unknown }[] = [];

  constructor(service: string) {
    this.registry.setContentType(Registry.OPENMETRICS_CONTENT_TYPE);
    this.registry.setDefaultLabels({ service });
  }

  /** Adds Node's own metrics: memory, CPU, garbage collection and the event loop. */
  includeProcess(): void {
    collectDefaultMetrics({ register: this.registry });
  }

  /** A counter. Its name is exposed with `_total` after it. */
  counter<Label extends string>(name: string, help: string, labels: Label[] = []): Counter<Label> {
    return this.#once(name, help, labels, (options) => new Counter(options));
  }

  gauge<Label extends string>(name: string, help: string, labels: Label[] = []): Gauge<Label> {
    return this.#once(name, help, labels, (options) => new Gauge(options));
  }

  /** A histogram; of seconds, unless given other buckets. */
  histogram<Label extends string = never>(
    name: string,
    help: string,
    labels: Label[] = [],
    buckets: number[] = SECONDS,
  ): Observe<Label> {
    const histogram = this.#once(
      name,
      help,
      labels,
      (options) => new Histogram({ ...options, buckets, enableExemplars: true }),
    );
    return (labels, value, span) => {
      const traceId = span?.sampledTraceId;
      const exemplarLabels = traceId ? { trace_id: traceId } : noExemplar;
      histogram.observe({ labels, value, exemplarLabels });
    };
  }

  /** Sets gauges at each scrape. If `collect` fails or is slow, they are left out of that scrape. */
  beforeScrape(gauges: readonly Gauge[], collect: () => unknown): void {
    this.#collectors.push({ gauges, collect });
  }

  /** Every metric, in the OpenMetrics text format. */
  async scrape(): Promise<string> {
    const bounds = { timeoutMs: COLLECT_TIMEOUT_MS };
    await Promise.all(
      this.#collectors.map(({ gauges, collect }) =>
        bounded(async () => await collect(), 'Collecting metrics', bounds).catch(() => {
          for (const gauge of gauges) gauge.reset();
        }),
      ),
    );
    return this.registry.metrics();
  }

  #once<Label extends string, Metric>(
    name: string,
    help: string,
    labelNames: Label[],
    create: (options: {
      name: string;
      help: string;
      labelNames: Label[];
      registers: Registry<OpenMetricsContentType>[];
    }) => Metric,
  ): Metric {
    const existing = this.registry.getSingleMetric(name) as Metric | undefined;
    return existing ?? create({ name, help, labelNames, registers: [this.registry] });
  }
}
