import type { Dashboard } from '@grafana/grafana-foundation-sdk/dashboard';
import { dashboard, graph, stat } from './panels.ts';
import { of, quantile, rate, shared, total } from './promql.ts';

const each = (gauge: string) => shared(of(gauge), 'processor');
const handled = of('myelin_event_duration_seconds_count');
const handlerTime = of('myelin_event_duration_seconds_bucket');
const lateness = of('myelin_scheduled_lateness_seconds_bucket');
const NAME = '{{processor}}';

/** What follows the commit: projections, handlers, sagas and deadlines. */
export const processors: Dashboard = dashboard('Processors', {
  Overview: [
    [
      stat('Worst lag', 's', shared(of('myelin_processor_lag_seconds')), 60),
      stat('Unowned segments', 'none', total(each('myelin_processor_segments_unowned')), 1),
      stat('Dead letters', 'none', total(each('myelin_dead_letters')), 1),
      stat('Failing', 'none', total(each('myelin_processor_failing')), 1),
      stat('Paused', 'none', total(each('myelin_processor_paused')), 1),
      stat('Replaying', 'none', total(each('myelin_processor_replaying'))),
    ],
  ],
  Progress: [
    [
      graph(
        'Lag in events',
        'short',
        { [NAME]: each('myelin_processor_lag_events') },
        'The head of the log, less the slowest segment.',
      ),
      graph(
        'Lag in time',
        's',
        { [NAME]: each('myelin_processor_lag_seconds') },
        'The age of the oldest event not yet handled. A replay makes it large.',
      ),
      graph(
        'Segments by node',
        'none',
        { '{{instance}}': total(of('myelin_processor_segments_owned'), 'instance') },
        'Over all processors.',
      ),
    ],
    [
      graph(
        'Events handled',
        'ops',
        { [`${NAME} {{outcome}}`]: rate(handled, 'processor, outcome') },
        'Each try counts.',
      ),
      graph(
        'Handler time, p99',
        's',
        { [NAME]: quantile(0.99, handlerTime, 'processor') },
        'For one event, without the commit of its batch. A dot leads to a trace.',
      ),
      graph(
        'Batches',
        'ops',
        {
          [`${NAME} {{outcome}}`]: rate(of('myelin_processor_batches_total'), 'processor, outcome'),
        },
        'One that fails is rolled back and tried again.',
      ),
    ],
  ],
  Rebuilds: [
    [
      graph(
        'Rebuild progress',
        'percentunit',
        { [NAME]: each('myelin_processor_rebuild_progress') },
        'Of a second table, by positions in the log.',
      ),
      graph(
        'Rebuild time left',
        's',
        { [NAME]: each('myelin_processor_rebuild_seconds_left') },
        'Going by its pace so far.',
      ),
      graph(
        'Failed rebuilds',
        'none',
        { [NAME]: each('myelin_processor_rebuild_failed') },
        'The console shows the cause.',
      ),
    ],
  ],
  'Dead letters': [
    [
      graph(
        'Dead letters',
        'none',
        { [NAME]: each('myelin_dead_letters') },
        'Events that failed, and those that wait behind them. The console shows the cause.',
      ),
      graph(
        'Age of the oldest',
        's',
        { [NAME]: each('myelin_dead_letter_age_seconds') },
        'Since it was parked.',
      ),
    ],
  ],
  'Sagas and deadlines': [
    [
      graph(
        'Running sagas',
        'none',
        { '{{saga}}': shared(of('myelin_sagas_running'), 'saga') },
        'Started and not ended.',
      ),
      graph(
        'Scheduled messages',
        'none',
        { '{{state}}': shared(of('myelin_scheduled_messages'), 'state') },
        'Deadlines, and the commands of sagas. One that is stuck waits for an operator.',
      ),
      graph(
        'Lateness',
        's',
        {
          '{{kind}} p99': quantile(0.99, lateness, 'kind'),
          'most overdue': shared(of('myelin_scheduled_overdue_seconds')),
        },
        'From when a message was due to when a node took it.',
      ),
    ],
    [
      graph(
        'Recurring commands that cannot be scheduled',
        'ops',
        { '{{recurring}}': rate(of('myelin_recurring_failures_total'), 'recurring') },
        'The log has the cause. Later occurrences wait.',
      ),
      graph(
        'Orphans',
        'none',
        { '{{kind}}': shared(of('myelin_orphans'), 'kind') },
        'Stored work that no live node defines.',
      ),
    ],
  ],
});
