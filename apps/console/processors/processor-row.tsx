import type { VNode } from 'preact';
import { processorPath } from '../api/client.ts';
import { useSession } from '../api/session.ts';
import type { Processor } from '../api/types.ts';
import { ActionButton } from '../ui/action-button.tsx';
import { formatCount, formatDuration, plural } from '../ui/format.ts';
import { hrefOf } from '../ui/route.ts';
import { ExpandingRow } from '../ui/table.tsx';
import { ReplayBar, SegmentBar } from './bars.tsx';
import { RebuildBar, RebuildButton } from './rebuild.tsx';
import { ResetButton } from './reset-button.tsx';
import { SegmentTable } from './segment-table.tsx';

const TONES = { running: 'good', paused: 'warn', error: 'bad' };

interface Props {
  readonly processor: Processor;
  /** That of its line in the chart. */
  readonly colour: string;
}

/** One processor. It opens to show its segments. */
export function ProcessorRow({ processor, colour }: Props): VNode {
  const { api } = useSession();
  const { name, state, lag, lagSeconds, segments, deadLetters } = processor;
  const paused = state === 'paused';

  async function toggle() {
    await api.post(`${processorPath(name)}/${paused ? 'resume' : 'pause'}`);
    return `${paused ? 'Resumed' : 'Paused'} ${name}.`;
  }

  const title = (
    <>
      <i class="swatch" style={{ background: colour }} />
      {name}
    </>
  );
  const details = (
    <>
      {processor.rebuildError !== null && <p class="callout warn">{processor.rebuildError}</p>}
      <SegmentTable {...processor} />
    </>
  );
  return (
    <ExpandingRow title={title} details={details}>
      <td class="state">
        <div class="row tight">
          <span class={`badge ${TONES[state]}`}>{state}</span>
          <ReplayBar segments={segments} />
          <RebuildBar {...processor} />
        </div>
      </td>
      <td class="behind">
        {formatCount(lag)} {lagSeconds >= 1 && <small>({formatDuration(lagSeconds * 1000)})</small>}
      </td>
      <td>
        <SegmentBar segments={segments} />
      </td>
      <td>
        {deadLetters > 0 ? (
          <a class="badge bad" href={hrefOf('dead-letters', { processor: name })}>
            {plural(deadLetters, 'letter')}
          </a>
        ) : (
          <span class="muted">none</span>
        )}
      </td>
      <td class="actions">
        <RebuildButton {...processor} />
        <ActionButton action={toggle}>{paused ? 'Resume' : 'Pause'}</ActionButton>
        <ResetButton processor={name} />
      </td>
    </ExpandingRow>
  );
}
