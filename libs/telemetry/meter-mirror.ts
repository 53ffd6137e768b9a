import type { Attributes, Meter, ObservableResult } from '@opentelemetry/api';
import type { Metric } from 'prom-client';
import type { Listener } from './histogram.ts';

/** Reports a service's Prometheus metrics through OpenTelemetry too, under the same names. */
export class MeterMirror {
  readonly #meter: Meter;
  readonly #service: string;
  readonly #refresh: () => Promise<boolean>;
  readonly #mirrored = new WeakSet<Metric>();
  #refreshing: Promise<boolean> | undefined;

  /** `refresh` sets the gauges, and says whether it could set them all. */
  constructor(meter: Meter, service: string, refresh: () => Promise<boolean>) {
    this.#meter = meter;
    this.#service = service;
    this.#refresh = refresh;
  }

  /** What records a histogram's values. There is no instrument that reads finished buckets. */
  histogram(name: string, description: string, explicitBucketBoundaries: number[]): Listener {
    const advice = { explicitBucketBoundaries };
    const histogram = this.#meter.createHistogram(name, { description, advice });
    return (labels, value) => histogram.record(value, { service: this.#service, ...labels });
  }

  /** Has the counters and gauges among these read at each export. */
  follow(metrics: readonly Metric[]): void {
    for (const metric of metrics) {
      const { name, help, type } = metric as unknown as Record<'name' | 'help' | 'type', string>;
      if (this.#mirrored.has(metric) || !['counter', 'gauge'].includes(type)) continue;
      this.#mirrored.add(metric);
      const options = { description: help };
      const instrument =
        type === 'counter'
          ? this.#meter.createObservableCounter(name.replace(/_total$/, ''), options)
          : this.#meter.createObservableGauge(name, options);
      const reported = new Map<string, Attributes>();
      instrument.addCallback((result) => this.#read(metric, result, reported));
    }
  }

  async #read(
    metric: Metric,
    result: ObservableResult,
    reported: Map<string, Attributes>,
  ): Promise<void> {
    const isWhole = await (this.#refreshing ??= this.#refresh().finally(
      () => (this.#refreshing = undefined),
    ));
    const { values } = await metric.get();
    // The SDK repeats the last value of a series that has gone, such as that of a queue now empty.
    if (isWhole) for (const attributes of reported.values()) result.observe(0, attributes);
    for (const { labels, value } of values) {
      const attributes = { service: this.#service, ...(labels as Attributes) };
      reported.set(JSON.stringify(labels), attributes);
      result.observe(value, attributes);
    }
  }
}
