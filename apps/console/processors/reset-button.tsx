import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { processorPath } from '../api/client.ts';
import { useSession } from '../api/session.ts';
import { ConfirmButton } from '../ui/confirm-button.tsx';
import { resetRequest } from './reset-request.ts';

/** Resets a processor, once the operator has said how and has typed its name. */
export function ResetButton({ processor }: { processor: string }): VNode {
  const { api } = useSession();

  async function reset(form: FormData) {
    await api.post(`${processorPath(processor)}/reset`, resetRequest(form, processor));
    return `Reset ${processor}.`;
  }

  return (
    <ConfirmButton verb="Reset" question={`Reset ${processor}?`} action={reset}>
      <p class="muted">
        Its reset handlers run, and the events after the place that you choose are delivered again.
        Its read models may be incomplete until the replay ends.
      </p>
      <Place />
      <Options />
      <label class="field">
        Type the processor’s name to confirm
        <input name="confirmation" required autocomplete="off" spellcheck={false} />
      </label>
    </ConfirmButton>
  );
}

function Place(): VNode {
  const [to, setTo] = useState('tail');
  return (
    <>
      <label class="field">
        Go on from
        <select name="to" value={to} onChange={({ currentTarget }) => setTo(currentTarget.value)}>
          <option value="tail">The first event</option>
          <option value="position">A position</option>
          <option value="time">A time</option>
          <option value="head">The head, replaying nothing</option>
        </select>
      </label>
      {to === 'position' && (
        <label class="field">
          After position
          <input name="place" type="number" min="0" required />
        </label>
      )}
      {to === 'time' && (
        <label class="field">
          Your local time
          <input name="place" type="datetime-local" step="1" required />
        </label>
      )}
      {to === 'head' && <p class="callout warn">Events that it has not handled yet are skipped.</p>}
    </>
  );
}

function Options(): VNode {
  return (
    <details>
      <summary>More options</summary>
      <div class="stack">
        <label class="field">
          Only events of any of these types
          <input name="types" placeholder="Names, with commas between" />
        </label>
        <label class="field">
          Only events with all of these tags
          <input name="tags" placeholder="key:value, key:value" />
        </label>
        <label class="field">
          Context for the reset handlers
          <input name="context" placeholder="JSON" />
        </label>
        <label class="row tight">
          <input name="clearDeadLetters" type="checkbox" />
          Also remove dead letters that will not be replayed
        </label>
      </div>
    </details>
  );
}
