import type { Database } from '#database';
import { bounded, pollUntil } from '#messaging/internal';
import type { Releases } from '#releases/internal';
import { HANDOVER_MS, type StreamingProcessor } from '../streaming/streaming-processor.ts';
import { isLastBeforeResequencing, mayEndUneven, type ProcessorView } from './succession.ts';

const CHECK_MS = 50;
/** How long a node that stops waits to hear which other nodes there are. */
const LAST_LOOK_MS = 1000;

/** The node's heartbeat, which goes on claiming and handing over segments meanwhile. */
export interface Heartbeat {
  /** The processors that this node takes a share of. */
  readonly working: () => readonly string[];
  /** What the last beat found, by processor. */
  readonly views: Map<string, ProcessorView>;
  beatNow(): void;
}

/**
 * Before a node stops, brings each processor's segments to one position, if only releases with other
 * sequencing remain. Those can take over only from level segments, and cannot level them themselves.
 */
export async function levelForSuccessors(
  { releases, database: { control } }: { releases: Releases; database: Database },
  processors: readonly StreamingProcessor[],
  heartbeat: Heartbeat,
): Promise<void> {
  if (processors.length === 0) return;
  // The other release may have come since the last heartbeat.
  await bounded(() => releases.refresh(control.read), 'Looking for other nodes', {
    timeoutMs: LAST_LOOK_MS,
  }).catch(() => undefined);
  const hasRival = ({ name }: StreamingProcessor) =>
    releases.deployment.live('processor', name).length > 1;
  if (!processors.some(hasRival)) return;
  // First, so that of nodes which stop together at least one finds that it is the last.
  releases.resign();
  await releases
    .beat(control.write, heartbeat.working())
    .then(() => releases.refresh(control.read))
    .catch(() => undefined);
  heartbeat.views.clear();
  const mustLevel = ({ name, claims }: StreamingProcessor) => {
    if (!isLastBeforeResequencing(releases.deployment, name, releases.node)) return false;
    const view = heartbeat.views.get(name);
    return claims.length > 0 || !view || mayEndUneven(view);
  };
  const isLevel = () => {
    if (!processors.some(mustLevel)) return true;
    heartbeat.beatNow();
    return false;
  };
  await pollUntil(isLevel, { everyMs: CHECK_MS, timeoutMs: HANDOVER_MS });
}
