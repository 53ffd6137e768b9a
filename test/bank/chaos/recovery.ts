import { Movement, RECOVERY_LIMIT_MS, type Recovery } from './checks/recovery.ts';
import type { Round } from './faults/fault.ts';

/** Which nodes must acknowledge a command: the one at this index, any one, or every one. */
export type Responders = number | 'any' | 'every';

/** Times, from now, how long it takes until commands succeed and until all processors have moved. */
export async function measureRecovery(
  { cluster, traffic, progress }: Round,
  after: string,
  responders: Responders,
): Promise<Recovery> {
  const start = performance.now();
  const movement = new Movement();
  const moved = progress.when((sample) => movement.add(sample), RECOVERY_LIMIT_MS);
  const nodes = typeof responders === 'number' ? [cluster.nodes[responders]!] : cluster.nodes;
  const acknowledged = await Promise.all(
    nodes.map(({ url }) =>
      traffic.probe(url).then(
        () => performance.now(),
        () => Infinity,
      ),
    ),
  );
  const commandsAt = responders === 'any' ? Math.min(...acknowledged) : Math.max(...acknowledged);
  return { after, commandsMs: commandsAt - start, processorsMs: (await moved) - start };
}
