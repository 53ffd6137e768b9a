import type { Dashboard } from '@grafana/grafana-foundation-sdk/dashboard';
import { dashboard, graph, percentiles, stat } from './panels.ts';
import { of, quantile, rate, share, total } from './promql.ts';

const commands = (...matchers: string[]) =>
  of('myelin_command_duration_seconds_count', ...matchers);
const commandTime = of('myelin_command_duration_seconds_bucket');
const events = of('myelin_events_appended_total');
const loads = (...matchers: string[]) =>
  of('myelin_entity_load_duration_seconds_count', ...matchers);
const loadTime = of('myelin_entity_load_duration_seconds_bucket');
const batchSize = `${rate(of('myelin_append_batch_size_sum'))} / ${rate(of('myelin_append_batch_size_count'))}`;

/** From a command to its stored events. */
export const writeSide: Dashboard = dashboard('Write side', {
  Overview: [
    [
      stat('Commands', 'ops', rate(commands())),
      stat('Failed', 'percentunit', share(commands('outcome="failed"'), commands()), 0.01),
      stat('Events stored', 'ops', rate(events)),
      stat('In flight', 'none', total(of('myelin_commands_in_flight'))),
    ],
  ],
  Commands: [
    [
      graph(
        'Commands',
        'ops',
        { '{{command}}': rate(commands(), 'command') },
        'From requests, sagas and handlers.',
      ),
      graph(
        'Refused and failed',
        'ops',
        { '{{command}} {{outcome}}': rate(commands('outcome!="success"'), 'command, outcome') },
        'A refusal is a definite no, as from a business rule. A failure is a bug, an outage or a race lost for good.',
      ),
    ],
    [
      graph(
        'Command time, p99',
        's',
        { '{{command}}': quantile(0.99, commandTime, 'command') },
        'With waits and retries. A dot leads to a trace.',
      ),
      graph(
        'Conflicts and retries',
        'ops',
        {
          '{{command}} conflicts': rate(of('myelin_command_conflicts_total'), 'command'),
          '{{command}} retries': rate(of('myelin_command_retries_total'), 'command'),
        },
        'Empty until a command loses a race. A conflict without a retry reached its caller.',
      ),
    ],
  ],
  Entities: [
    [
      graph(
        'Cache hits',
        'percentunit',
        { '{{entity}}': share(loads('source="cache"'), loads(), 'entity') },
        'The share of loads that start from cached state.',
      ),
      graph('Loads', 'ops', { '{{source}}': rate(loads(), 'source') }, 'By where they start from.'),
      graph(
        'Load time, p99',
        's',
        { '{{entity}}': quantile(0.99, loadTime, 'entity') },
        'Snapshots bound it for a long history.',
      ),
    ],
  ],
  'Event store': [
    [
      graph('Events stored', 'ops', { '{{event}}': rate(events, 'event') }, 'By type.'),
      graph(
        'Append time',
        's',
        percentiles(of('myelin_append_duration_seconds_bucket')),
        'The wait for a batch, the lock and the commit.',
      ),
      graph(
        'Appends in a commit',
        'none',
        { mean: batchSize },
        'Batches grow with the load, and as commits slow down.',
      ),
    ],
  ],
});
