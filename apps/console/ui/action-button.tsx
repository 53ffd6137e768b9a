import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { messageOf } from '../api/client.ts';
import { useSession } from '../api/session.ts';

interface Props {
  /** Resolves to a sentence on what it did. */
  readonly action: () => Promise<string>;
  readonly children: string;
}

/** A button that acts at once, and reports the outcome. */
export function ActionButton({ action, children }: Props): VNode {
  const { report } = useSession();
  const [busy, setBusy] = useState(false);

  async function act() {
    // Not `disabled`, which would take the keyboard's focus away.
    if (busy) return;
    setBusy(true);
    try {
      report({ tone: 'good', text: await action() });
    } catch (error) {
      report({ tone: 'bad', text: messageOf(error) });
    }
    setBusy(false);
  }

  return (
    <button class="button small" aria-busy={busy} onClick={() => void act()}>
      {children}
    </button>
  );
}
