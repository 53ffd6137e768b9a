import type { VNode } from 'preact';
import { processorPath } from '../api/client.ts';
import { useSession } from '../api/session.ts';
import type { Processor } from '../api/types.ts';
import { ActionButton } from '../ui/action-button.tsx';
import { formatDuration } from '../ui/format.ts';

/** How far a rebuild has come, or that the last one has failed. */
export function RebuildBar({
  rebuildProgress,
  rebuildSecondsLeft,
  rebuildError,
}: Processor): VNode {
  return (
    <>
      {rebuildProgress !== null && (
        <>
          <progress aria-label="Rebuild" value={rebuildProgress} />
          <small>
            rebuild {Math.floor(100 * rebuildProgress)}%
            {rebuildSecondsLeft ? `, ${formatDuration(rebuildSecondsLeft * 1000)} left` : ''}
          </small>
        </>
      )}
      {rebuildError !== null && <span class="badge bad">rebuild failed</span>}
    </>
  );
}

/** Starts or cancels a rebuild, which leaves the live tables serving. Nothing, with no projection. */
export function RebuildButton({ name, rebuilding, tables }: Processor): VNode | null {
  const { api } = useSession();
  const path = `${processorPath(name)}/rebuild`;

  async function toggle() {
    await (rebuilding ? api.delete(path) : api.post(path));
    return rebuilding ? `Cancelled the rebuild of ${name}.` : `Rebuilding ${name}.`;
  }

  if (tables.length === 0) return null;
  return <ActionButton action={toggle}>{rebuilding ? 'Cancel rebuild' : 'Rebuild'}</ActionButton>;
}
