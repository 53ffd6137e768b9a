import type { Dashboard } from '@grafana/grafana-foundation-sdk/dashboard';
import { dashboard, graph, percentiles, stat } from './panels.ts';
import { of, quantile, rate, share, total } from './promql.ts';

const requests = (...matchers: string[]) =>
  of('myelin_http_request_duration_seconds_count', 'server="public"', ...matchers);
// A stream lasts for as long as its client likes, which says nothing about the service.
const latency = of(
  'myelin_http_request_duration_seconds_bucket',
  'server="public"',
  'streamed="false"',
);
const queries = of('myelin_query_duration_seconds_count');
const queryTime = of('myelin_query_duration_seconds_bucket', 'kind!="stream"');
const ROUTE = '{{method}} {{route}}';

/** What callers see, and the health of the nodes. */
export const service: Dashboard = dashboard('Service', {
  Overview: [
    [
      stat('Requests', 'reqps', rate(requests())),
      stat('Server errors', 'percentunit', share(requests('status=~"5.."'), requests()), 0.01),
      stat('Latency, p99', 's', quantile(0.99, latency), 1),
      stat('Nodes', 'none', `count(${of('myelin_pool_size')})`),
    ],
  ],
  'Public API': [
    [
      graph(
        'Requests by route',
        'reqps',
        { [ROUTE]: rate(requests(), 'method, route') },
        'Counted when they end.',
      ),
      graph(
        'Refusals and errors',
        'reqps',
        { [`{{status}} ${ROUTE}`]: rate(requests('status=~"[45].."'), 'status, method, route') },
        '4xx is a refusal, 499 a client that left, and 5xx the fault of the service.',
      ),
    ],
    [
      graph('Latency', 's', percentiles(latency), 'Without streams. A dot leads to a trace.'),
      graph(
        'Latency by route, p99',
        's',
        { [ROUTE]: quantile(0.99, latency, 'method, route') },
        'Includes any wait for Min-Event-Position.',
      ),
    ],
  ],
  Queries: [
    [
      graph(
        'Queries',
        'ops',
        { '{{query}} {{outcome}}': rate(queries, 'query, outcome') },
        'Over HTTP and in process.',
      ),
      graph(
        'Query time, p99',
        's',
        { '{{query}}': quantile(0.99, queryTime, 'query') },
        'Without streams.',
      ),
      graph(
        'Subscribers',
        'none',
        { '{{instance}}': of('myelin_subscribers') },
        'MAX_SUBSCRIBERS bounds each node.',
      ),
    ],
  ],
  Nodes: [
    [
      graph(
        'Database pool',
        'none',
        {
          '{{state}}': total(of('myelin_pool_connections'), 'state'),
          waiting: total(of('myelin_pool_waiting')),
          limit: total(of('myelin_pool_size')),
        },
        'Over all nodes. Work waits when every connection of its node is busy.',
      ),
      graph(
        'Bulkheads',
        'percentunit',
        {
          '{{bulkhead}}: {{holder}}': `max by (bulkhead, holder) (${of('myelin_bulkhead_held')} / ignoring (holder) group_left ${of('myelin_bulkhead_size')})`,
        },
        'What each holder has, on the node where that is most. One that stays near 70% is hung or flooded.',
      ),
    ],
    [
      graph(
        'CPU',
        'percentunit',
        { '{{instance}}': rate(of('process_cpu_seconds_total'), 'instance') },
        'Of one core, which is about what a node can use.',
      ),
      graph(
        'Event loop delay, p99',
        's',
        { '{{instance}}': of('nodejs_eventloop_lag_p99_seconds') },
        'How late a timer fires that is due every 100 ms.',
      ),
      graph(
        'Memory',
        'bytes',
        {
          '{{instance}} resident': of('process_resident_memory_bytes'),
          '{{instance}} heap': of('nodejs_heap_size_used_bytes'),
        },
        'ENTITY_CACHE_SIZE bounds the largest cache.',
      ),
    ],
  ],
});
