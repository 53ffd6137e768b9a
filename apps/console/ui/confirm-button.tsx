import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../api/client.ts';
import { useSession } from '../api/session.ts';
import { Alert } from './states.tsx';

interface Props {
  readonly verb: string;
  readonly question: string;
  /** Is given the fields among the children, and resolves to a sentence on what it did. */
  readonly action: (form: FormData) => Promise<string>;
  readonly children: ComponentChildren;
}

/** A button for what cannot be undone: it asks first. */
export function ConfirmButton(props: Props): VNode {
  const [asking, setAsking] = useState(false);
  return (
    <>
      <button class="button small risky" aria-haspopup="dialog" onClick={() => setAsking(true)}>
        {props.verb}…
      </button>
      {asking && <Confirmation {...props} onClose={() => setAsking(false)} />}
    </>
  );
}

function Confirmation(props: Props & { onClose: () => void }): VNode {
  const { verb, question, action, onClose, children } = props;
  const { report } = useSession();
  const dialog = useRef<HTMLDialogElement>(null);
  const heading = useId();
  const [{ busy, error }, setState] = useState<{ busy?: boolean; error?: string }>({});
  useLayoutEffect(() => dialog.current?.showModal(), []);

  async function submit(event: Event) {
    event.preventDefault();
    if (busy) return;
    setState({ busy: true });
    try {
      report({ tone: 'good', text: await action(new FormData(event.target as HTMLFormElement)) });
      dialog.current?.close();
    } catch (failure) {
      // Escape may have closed the dialog while the action ran.
      if (dialog.current?.open) setState({ error: messageOf(failure) });
      else report({ tone: 'bad', text: messageOf(failure) });
    }
  }

  return (
    <dialog ref={dialog} class="card" aria-labelledby={heading} onClose={onClose}>
      <form class="stack" onSubmit={(event) => void submit(event)}>
        <h2 id={heading}>{question}</h2>
        {children}
        {error && <Alert>{error}</Alert>}
        <div class="row end">
          <button type="button" class="button" onClick={() => dialog.current?.close()}>
            {busy ? 'Close' : 'Cancel'}
          </button>
          <button class="button danger" aria-busy={busy}>
            {verb}
          </button>
        </div>
      </form>
    </dialog>
  );
}
