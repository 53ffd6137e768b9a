import type { VNode } from 'preact';
import { processorPath } from '../api/client.ts';
import { useSession } from '../api/session.ts';
import type { Processor } from '../api/types.ts';
import { ActionButton } from '../ui/action-button.tsx';
import { formatCount } from '../ui/format.ts';
import { Table } from '../ui/table.tsx';

const COLUMNS = ['Segment', 'Share', 'Owner', 'Position', 'Actions'];
const DONE = { split: 'Split', merge: 'Merged', release: 'Released' };

/** A processor's segments, to split, merge and release. */
export function SegmentTable({ name, segments }: Processor): VNode {
  const { api } = useSession();
  const act = (verb: keyof typeof DONE, id: number) => async () => {
    await api.post(`${processorPath(name)}/segments/${id}/${verb}`);
    return `${DONE[verb]} segment ${id} of ${name}.`;
  };
  return (
    <Table label={`Segments of ${name}`} columns={COLUMNS}>
      {segments.map(({ id, mask, owner, position, replayUntil, error }) => (
        <tr key={id}>
          <td>{id}</td>
          <td>{mask === 0 ? 'all' : `1/${mask + 1}`}</td>
          <td>
            {owner ? <code>{owner}</code> : <span class="muted">no owner</span>}
            {error && <p class="cause">{error}</p>}
          </td>
          <td>
            {formatCount(position)}{' '}
            {replayUntil !== null && <small>replaying to {formatCount(replayUntil)}</small>}
          </td>
          <td class="actions">
            {owner && <ActionButton action={act('release', id)}>Release</ActionButton>}
            {mask > 0 && <ActionButton action={act('merge', id)}>Merge</ActionButton>}
            <ActionButton action={act('split', id)}>Split</ActionButton>
          </td>
        </tr>
      ))}
    </Table>
  );
}
