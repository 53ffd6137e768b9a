import type { VNode } from 'preact';
import type { Segment } from '../api/types.ts';
import { replayProgress, shareOf } from './segments.ts';

interface Props {
  readonly segments: readonly Segment[];
}

/** The segments side by side, each as wide as its share. */
export function SegmentBar({ segments }: Props): VNode {
  const owned = segments.filter(({ owner }) => owner !== null).length;
  return (
    <div class="row tight">
      <span class="segment-bar" aria-hidden="true">
        {segments.map((segment) => (
          <i
            key={segment.id}
            class={segment.error ? 'bad' : segment.owner ? 'good' : undefined}
            style={{ flexBasis: `${100 * shareOf(segment)}%` }}
            title={`Segment ${segment.id}: ${segment.error ?? segment.owner ?? 'no owner'}`}
          />
        ))}
      </span>
      <small>
        {owned} of {segments.length} owned
      </small>
    </div>
  );
}

/** How far a replay has come, while there is one. */
export function ReplayBar({ segments }: Props): VNode | null {
  const progress = replayProgress(segments);
  if (progress === undefined) return null;
  return (
    <>
      <progress aria-label="Replay" value={progress} />
      <small>replay {Math.floor(100 * progress)}%</small>
    </>
  );
}
