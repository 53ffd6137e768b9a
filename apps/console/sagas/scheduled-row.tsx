import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import type { ScheduledMessage } from '../api/types.ts';
import { FlowLink } from '../events/links.tsx';
import { TraceFact } from '../traces/links.tsx';
import { ActionButton } from '../ui/action-button.tsx';
import { ConfirmButton } from '../ui/confirm-button.tsx';
import { ExpandingRow } from '../ui/table.tsx';
import { Fact, Json, Time } from '../ui/values.tsx';

const TONES = { waiting: '', retrying: 'warn', stuck: 'bad' };

/** A scheduled message, to retry or drop. */
export function ScheduledRow(message: ScheduledMessage): VNode {
  const { id, name, kind, scope, dueAt, state, error, metadata } = message;
  const { api } = useSession();

  async function retry() {
    await api.post(`/scheduled/${id}/retry`);
    return `${name} will be tried again.`;
  }

  async function drop() {
    await api.delete(`/scheduled/${id}`);
    return `Dropped ${name}.`;
  }

  return (
    <ExpandingRow title={name} details={<MessageDetails {...message} />}>
      <td class="nowrap">{kind.replace('-', ' ')}</td>
      <td class="nowrap">{scope?.type ?? metadata.causedBy ?? '–'}</td>
      <td>
        <Time at={dueAt} />
      </td>
      <td class="wide">
        <span class={`badge ${TONES[state]}`}>{state}</span>
        {error && <p class="cause">{error}</p>}
      </td>
      <td class="actions">
        {state !== 'waiting' && <ActionButton action={retry}>Retry</ActionButton>}
        {metadata.correlationId && <FlowLink chain={metadata.correlationId} />}
        <ConfirmButton verb="Drop" question={`Drop ${name}?`} action={drop}>
          <p class="muted">
            It will never be delivered. Whatever scheduled it is not told, so a saga that waits for
            it goes on waiting, and that saga’s later commands are sent without it.
          </p>
        </ConfirmButton>
      </td>
    </ExpandingRow>
  );
}

function MessageDetails({ payload, scope, dueAt, tries, metadata }: ScheduledMessage): VNode {
  return (
    <div class="columns">
      <dl class="stack">
        <Fact label="Payload">
          <Json value={payload} />
        </Fact>
        <Fact label="Due">{dueAt}</Fact>
        <Fact label="Tries">{tries}</Fact>
        {scope && (
          <Fact label={scope.type}>
            <code>{scope.id}</code>
          </Fact>
        )}
        <TraceFact traceparent={metadata.traceparent} />
      </dl>
      <dl>
        <Fact label="Metadata">
          <Json value={metadata} />
        </Fact>
      </dl>
    </div>
  );
}
