import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Notice } from '../api/session.ts';

const SHOWN_MS = 5000;

interface Props {
  readonly notice?: Notice;
  readonly onDismiss: () => void;
}

/** What the last action came to. A failure stays until it is dismissed. */
export function Toast({ notice, onDismiss }: Props): VNode {
  useEffect(() => {
    if (notice?.tone !== 'good') return;
    const timer = setTimeout(onDismiss, SHOWN_MS);
    return () => clearTimeout(timer);
  }, [notice]);

  // A screen reader announces changes only in a region that was there before them.
  return (
    <div role="status" aria-label="Outcome">
      {notice && (
        <div class={`toast ${notice.tone}`}>
          <span class="grow">{notice.text}</span>
          <button class="button small" onClick={onDismiss}>
            Dismiss
          </button>
        </div>
      )}
    </div>
  );
}
