/** A metric of the chosen service, with further label matchers. */
export function of(metric: string, ...matchers: string[]): string {
  return `${metric}{${['service="$service"', ...matchers].join(', ')}}`;
}

const by = (labels: string) => (labels ? ` by (${labels}) ` : '');

/** A gauge that each node has for itself, added up. */
export function total(series: string, labels = ''): string {
  return `sum${by(labels)}(${series})`;
}

/** A gauge that describes the cluster. Every node reports it, so a sum would multiply it. */
export function shared(series: string, labels = ''): string {
  return `max${by(labels)}(${series})`;
}

/** A counter's growth a second, over all nodes. */
export function rate(series: string, labels = ''): string {
  return total(`rate(${series}[$__rate_interval])`, labels);
}

/** The share of a counter's growth that `part` has, also before `part` has ever been counted. */
export function share(part: string, whole: string, labels = ''): string {
  return `(${rate(part, labels)} or 0 * ${rate(whole, labels)}) / ${rate(whole, labels)}`;
}

/** A quantile of a histogram's buckets, over all nodes. */
export function quantile(fraction: number, buckets: string, labels = ''): string {
  return `histogram_quantile(${fraction}, ${rate(buckets, labels ? `le, ${labels}` : 'le')})`;
}
