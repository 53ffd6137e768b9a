import { Activity, SLOT_MS } from './activity.ts';
import type { AdminParts, Api } from './parts.ts';

const tags = ['node'];

/** The routes that say how this node is doing, and how the service fits together. */
export function overviewRoutes(
  api: Api,
  { telemetry, releases, recentTraces, map }: AdminParts,
): void {
  const { metrics } = telemetry;
  const activities = { requests: new Activity(), commands: new Activity(), events: new Activity() };
  metrics.listen('myelin_http_request_duration_seconds', (labels, seconds, traceId) => {
    if (labels.server !== 'public' || labels.streamed === 'true') return;
    activities.requests.record(seconds * 1000, Number(labels.status) >= 500, traceId);
  });
  for (const kind of ['command', 'event'] as const) {
    metrics.listen(`myelin_${kind}_duration_seconds`, ({ outcome }, seconds, traceId) =>
      activities[`${kind}s`].record(seconds * 1000, outcome === 'failed', traceId),
    );
  }

  const all = Object.values(activities);
  const forget = recentTraces?.wants.add((traceId) => all.some((one) => one.leadsTo(traceId)));
  api.addHook('onClose', (_, done) => {
    forget?.();
    done();
  });

  const summary = 'This node’s rates, failures and latency in the last five minutes';
  api.get('/activity', { schema: { tags, summary } }, () => ({
    node: releases.node,
    stepMs: SLOT_MS,
    ...Object.fromEntries(Object.entries(activities).map(([kind, one]) => [kind, one.points()])),
  }));

  api.get(
    '/map',
    { schema: { tags, summary: 'The service’s parts, and what leads to what' } },
    map,
  );
}
