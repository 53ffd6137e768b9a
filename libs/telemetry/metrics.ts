import { bounded, isCancellation, isRefusal, type Bulkhead } from '#messaging/internal';
import type { Meter } from '@opentelemetry/api';
import {
  collectDefaultMetrics,
  Counter,
  Gauge,
  Registry,
  type Metric,
  type OpenMetricsContentType,
} from 'prom-client';
import { DELAY_STATISTICS, watchEventLoop } from './event-loop.ts';
import { Histogram, type Listener } from './histogram.ts';
import { MeterMirror } from './meter-mirror.ts';
import type { Span } from './span-factory.ts';

const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
const COLLECT_TIMEOUT_MS = 1500;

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

interface Collector {
  readonly gauges: readonly Gauge[];
  readonly collect: () => unknown;
  running?: Promise<unknown>;
}

/** One service's Prometheus metrics. Asking twice for a name gives the same metric. */
export class Metrics {
  readonly registry = new Registry<OpenMetricsContentType>();
  readonly #collectors: Collector[] = [];
  readonly #bulkheads = new Map<string, Bulkhead>();
  readonly #failing: Gauge;
  readonly #mirror: MeterMirror | undefined;

  /** With a meter, every metric is also reported through it. */
  constructor(service: string, meter?: Meter) {
    this.#mirror = meter && new MeterMirror(meter, service, () => this.#refresh());
    this.registry.setContentType(Registry.OPENMETRICS_CONTENT_TYPE);
    this.registry.setDefaultLabels({ service });
    const help = 'Groups of gauges left out of this scrape, as when the database does not answer.';
    this.#failing = this.gauge('myelin_metrics_collectors_failing', help);
    this.#reportBulkheads();
  }

  /** Adds Node's own metrics: memory, CPU, garbage collection and the event loop. */
  includeProcess(): void {
    // prom-client's sampling of the event loop cannot be turned off, only made rare.
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 3_600_000 });
    const delays = DELAY_STATISTICS.map((statistic) => {
      const name = `nodejs_eventloop_lag_${statistic}_seconds`;
      this.registry.removeSingleMetric(name);
      return [statistic, this.gauge(name, `The event loop’s delay: ${statistic}.`)] as const;
    });
    this.beforeScrape([], watchEventLoop(new Map(delays)));
    // OpenMetrics keeps `_total` for counters. These gauges only add up others.
    for (const kind of ['handles', 'requests', 'resources']) {
      this.registry.removeSingleMetric(`nodejs_active_${kind}_total`);
    }
    this.#mirror?.follow(this.#all);
  }

  /** A counter. Its name is exposed with `_total` after it. */
  counter<Label extends string>(name: string, help: string, labels: Label[] = []): Counter<Label> {
    return this.#once(name, help, labels, (options) => new Counter(options));
  }

  /** A gauge. One that describes the cluster is the same on every node: take its `max`. */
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
    const known = this.registry.getSingleMetric(name) as Histogram | undefined;
    const histogram = known ?? new Histogram(name, help, labels, buckets);
    this.registry.registerMetric(histogram as unknown as Metric);
    if (!known && this.#mirror) this.listen(name, this.#mirror.histogram(name, help, buckets));
    return (labels, value, span) => histogram.observe(labels, value, span?.sampledTraceId);
  }

  /** Has `listener` hear each value of a histogram, if there is one of this name. @internal */
  listen(name: string, listener: Listener): void {
    (this.registry.getSingleMetric(name) as Histogram | undefined)?.listeners.push(listener);
  }

  /** Sets gauges at each scrape. If `collect` fails or is slow, they are left out of that scrape. */
  beforeScrape(gauges: readonly Gauge[], collect: () => unknown): void {
    this.#collectors.push({ gauges, collect });
  }

  /** Shows how full a bulkhead is, and with what. @internal */
  watch(name: string, bulkhead: Bulkhead): Bulkhead {
    this.#bulkheads.set(name, bulkhead);
    return bulkhead;
  }

  /** Every metric, in the OpenMetrics text format. */
  async scrape(): Promise<string> {
    await this.#refresh();
    return this.registry.metrics();
  }

  /** The same in Prometheus's own text format, which has no exemplars. @internal */
  async scrapeAsText(): Promise<string> {
    await this.#refresh();
    const text = new Registry();
    for (const metric of await this.registry.getMetricsAsJSON()) {
      // In Prometheus's text format, `_total` is part of a counter's name.
      const isCounter = String(metric.type) === 'counter';
      const name = isCounter ? metric.name.replace(/(_total)?$/, '_total') : metric.name;
      text.registerMetric({ name, get: () => ({ ...metric, name }) } as unknown as Metric);
    }
    return text.metrics();
  }

  get #all(): Metric[] {
    return this.registry.getMetricsAsArray() as unknown as Metric[];
  }

  async #refresh(): Promise<boolean> {
    const succeeded = await Promise.all(this.#collectors.map(refresh));
    this.#failing.set(succeeded.filter((ok) => !ok).length);
    return succeeded.every(Boolean);
  }

  #reportBulkheads(): void {
    const labels = ['bulkhead', 'holder'];
    const size = this.gauge('myelin_bulkhead_size', 'Places that holders share.', ['bulkhead']);
    const held = this.gauge('myelin_bulkhead_held', 'Places in use.', labels);
    const waiting = this.gauge('myelin_bulkhead_waiting', 'Work that waits for a place.', labels);
    this.beforeScrape([], () => {
      held.reset();
      waiting.reset();
      for (const [bulkhead, watched] of this.#bulkheads) {
        size.set({ bulkhead }, watched.size);
        for (const share of watched.shares) {
          const [holder] = share.holder.split('\n', 1);
          held.inc({ bulkhead, holder }, share.held);
          waiting.inc({ bulkhead, holder }, share.waiting);
        }
      }
    });
  }

  #once<Label extends string, Made>(
    name: string,
    help: string,
    labelNames: Label[],
    create: (options: {
      name: string;
      help: string;
      labelNames: Label[];
      registers: Registry<OpenMetricsContentType>[];
    }) => Made,
  ): Made {
    const existing = this.registry.getSingleMetric(name) as Made | undefined;
    if (existing) return existing;
    const made = create({ name, help, labelNames, registers: [this.registry] });
    this.#mirror?.follow(this.#all);
    return made;
  }
}

async function refresh(collector: Collector): Promise<boolean> {
  // Scrapes share a collection that is under way, so they cannot pile up on a slow database.
  const running = (collector.running ??= Promise.resolve()
    .then(collector.collect)
    .finally(() => (collector.running = undefined)));
  try {
    await bounded(() => running, 'Collecting metrics', { timeoutMs: COLLECT_TIMEOUT_MS });
    return true;
  } catch {
    for (const gauge of collector.gauges) gauge.reset();
    return false;
  }
}
