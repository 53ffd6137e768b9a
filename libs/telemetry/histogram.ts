type Labels = Readonly<Record<string, string>>;

/** Hears each value of a histogram. */
export type Listener = (labels: Labels, value: number, traceId: string | undefined) => void;

interface Exemplar {
  readonly labelSet: { readonly trace_id: string };
  readonly value: number;
  readonly timestamp: number;
}

/** One combination of labels. Its last bucket has no upper bound. */
interface Series {
  readonly labels: Labels;
  readonly counts: number[];
  readonly exemplars: (Exemplar | undefined)[];
  sum: number;
}

/** Series by the value of each label in turn. */
interface Branch {
  readonly next: Map<string | undefined, Branch>;
  series?: Series;
}

/**
 * A histogram for prom-client's registry. A command records four values, and with prom-client's own
 * histogram, which checks and hashes the labels each time, that was the costliest part of its path.
 */
export class Histogram {
  readonly type = 'histogram';
  readonly name: string;
  readonly help: string;
  readonly labelNames: readonly string[];
  readonly listeners: Listener[] = [];
  readonly #bounds: readonly number[];
  readonly #root: Branch = { next: new Map() };
  readonly #all: Series[] = [];

  constructor(
    name: string,
    help: string,
    labelNames: readonly string[],
    bounds: readonly number[],
  ) {
    this.name = name;
    this.help = help;
    this.labelNames = labelNames;
    this.#bounds = [...bounds, Infinity];
    if (labelNames.length === 0) this.#seriesOf({});
  }

  observe(labels: Labels, value: number, traceId: string | undefined): void {
    if (!Number.isFinite(value)) throw new TypeError(`${this.name} cannot take ${value}.`);
    const series = this.#seriesOf(labels);
    const bucket = this.#bounds.findIndex((bound) => value <= bound);
    series.counts[bucket] = (series.counts[bucket] ?? 0) + 1;
    series.sum += value;
    for (const listener of this.listeners) listener(labels, value, traceId);
    if (!traceId) return;
    const timestamp = Date.now() / 1000;
    series.exemplars[bucket] = { labelSet: { trace_id: traceId }, value, timestamp };
  }

  reset(): void {
    this.#root.next.clear();
    this.#root.series = undefined;
    this.#all.length = 0;
  }

  /** Its samples, as the registry asks for them. */
  get(): object {
    const { name, help, type } = this;
    const values = this.#all.flatMap(({ labels, counts, exemplars, sum }) => {
      let count = 0;
      const buckets = this.#bounds.map((bound, bucket) => ({
        metricName: `${name}_bucket`,
        labels: { le: bound === Infinity ? '+Inf' : bound, ...labels },
        value: (count += counts[bucket] ?? 0),
        exemplar: exemplars[bucket],
      }));
      const totals = Object.entries({ sum, count });
      return [
        ...buckets,
        ...totals.map(([of, value]) => ({ metricName: `${name}_${of}`, labels, value })),
      ];
    });
    return { name, help, type, values };
  }

  #seriesOf(labels: Labels): Series {
    let branch = this.#root;
    for (const name of this.labelNames) {
      let next = branch.next.get(labels[name]);
      if (!next) branch.next.set(labels[name], (next = { next: new Map() }));
      branch = next;
    }
    if (!branch.series) {
      branch.series = {
        labels: { ...labels },
        counts: this.#bounds.map(() => 0),
        exemplars: [],
        sum: 0,
      };
      this.#all.push(branch.series);
    }
    return branch.series;
  }
}
