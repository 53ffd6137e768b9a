import * as common from '@grafana/grafana-foundation-sdk/common';
import * as grafana from '@grafana/grafana-foundation-sdk/dashboard';
import { DataqueryBuilder } from '@grafana/grafana-foundation-sdk/prometheus';
import { PanelBuilder as StatBuilder } from '@grafana/grafana-foundation-sdk/stat';
import { PanelBuilder as GraphBuilder } from '@grafana/grafana-foundation-sdk/timeseries';
import { quantile } from './promql.ts';

const prometheus = { type: 'prometheus', uid: 'prometheus' };
const COLUMNS = 24;

type Panel = GraphBuilder | StatBuilder;

/** PromQL by legend. */
type Lines = Readonly<Record<string, string>>;

/** A graph over time. Those of quantiles show exemplars, each of which leads to a trace. */
export function graph(title: string, unit: string, lines: Lines, description: string): Panel {
  const targets = Object.entries(lines).map(([legend, expr], index) =>
    target(expr, index)
      .legendFormat(legend)
      .exemplar(expr.startsWith('histogram_quantile'))
      .range(),
  );
  const legend = new common.VizLegendOptionsBuilder()
    .showLegend(true)
    .displayMode(common.LegendDisplayMode.List)
    .placement(common.LegendPlacement.Bottom);
  const tooltip = new common.VizTooltipOptionsBuilder()
    .mode(common.TooltipDisplayMode.Multi)
    .sort(common.SortOrder.Descending);
  return new GraphBuilder()
    .title(title)
    .description(description)
    .unit(unit)
    .min(0)
    .height(8)
    .fillOpacity(8)
    .showPoints(common.VisibilityMode.Never)
    .legend(legend)
    .tooltip(tooltip)
    .targets(targets);
}

/** One figure as it is now. From `alarmAt` up, it is red. */
export function stat(title: string, unit: string, expr: string, alarmAt?: number): Panel {
  const alarm = alarmAt === undefined ? [] : [{ value: alarmAt, color: 'red' }];
  const thresholds = new grafana.ThresholdsConfigBuilder()
    .mode(grafana.ThresholdsMode.Absolute)
    .steps([{ value: null, color: 'green' }, ...alarm]);
  return new StatBuilder()
    .title(title)
    .unit(unit)
    .height(4)
    .thresholds(thresholds)
    .graphMode(common.BigValueGraphMode.None)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']))
    .withTarget(target(expr, 0).instant());
}

/** The median and the tail of a histogram. */
export function percentiles(buckets: string): Lines {
  return {
    p50: quantile(0.5, buckets),
    p95: quantile(0.95, buckets),
    p99: quantile(0.99, buckets),
  };
}

/** A dashboard for whichever service is chosen. The panels of each line share its width. */
export function dashboard(
  title: string,
  sections: Readonly<Record<string, readonly (readonly Panel[])[]>>,
): grafana.Dashboard {
  const service = new grafana.QueryVariableBuilder('service')
    .label('Service')
    .datasource(prometheus)
    .query('label_values(myelin_pool_size, service)')
    .refresh(grafana.VariableRefresh.OnTimeRangeChanged)
    .sort(grafana.VariableSort.AlphabeticalAsc);
  const siblings = new grafana.DashboardLinkBuilder('Dashboards')
    .type(grafana.DashboardLinkType.Dashboards)
    .tags(['myelin'])
    .includeVars(true)
    .keepTime(true);
  const builder = new grafana.DashboardBuilder(title)
    .uid(`myelin-${title.toLowerCase().replaceAll(' ', '-')}`)
    .tags(['myelin'])
    .time({ from: 'now-15m', to: 'now' })
    .refresh('10s')
    .tooltip(grafana.DashboardCursorSync.Crosshair)
    .withVariable(service)
    .link(siblings);
  let id = 0;
  for (const [heading, lines] of Object.entries(sections)) {
    builder.withRow(new grafana.RowBuilder(heading).id(++id));
    for (const line of lines) {
      const width = COLUMNS / line.length;
      for (const panel of line)
        builder.withPanel(panel.id(++id).datasource(prometheus).span(width));
    }
  }
  return builder.build();
}

function target(expr: string, index: number): DataqueryBuilder {
  const letter = String.fromCharCode('A'.charCodeAt(0) + index);
  return new DataqueryBuilder().datasource(prometheus).refId(letter).expr(expr);
}
