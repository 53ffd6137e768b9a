import type { VNode } from 'preact';
import { processorPath } from '../api/client.ts';
import { useSession } from '../api/session.ts';
import type { DeadSequence } from '../api/types.ts';
import { EventDetails } from '../events/event-details.tsx';
import { ActionButton } from '../ui/action-button.tsx';
import { ConfirmButton } from '../ui/confirm-button.tsx';
import { formatCount } from '../ui/format.ts';
import { hrefOf } from '../ui/route.ts';
import { ExpandingRow } from '../ui/table.tsx';
import { Fact, Json, Time } from '../ui/values.tsx';
import { retry } from './retry.ts';

/** A parked sequence, by its first letter. */
export function LetterRow(props: DeadSequence & { processor: string }): VNode {
  const { processor, sequence, size, first } = props;
  const { event, cause } = first;
  const { api } = useSession();

  async function evict() {
    await api.delete(`${processorPath(processor)}/dead-letters/${first.id}`);
    return `Evicted ${event.type} at position ${event.position}.`;
  }

  return (
    <ExpandingRow title={<code>{sequence}</code>} details={<LetterDetails {...first} />}>
      <td class="nowrap">
        <a href={hrefOf('flow', { event: event.position })}>{event.type}</a>{' '}
        <small>#{event.position}</small>
      </td>
      <td class="wide">
        {cause ? <p class="cause">{cause}</p> : <span class="muted">Not tried yet</span>}
      </td>
      <td>{formatCount(size)}</td>
      <td>
        <Time at={first.parkedAt} />
      </td>
      <td class="actions">
        <ActionButton action={() => retry(api, processor, sequence)}>Retry</ActionButton>
        <ConfirmButton verb="Evict" question="Evict this letter?" action={evict}>
          <p class="muted">
            {first.component} will not handle {event.type} at position {event.position}. The event
            stays in the log, and letters behind it stay parked until you retry them.
          </p>
        </ConfirmButton>
      </td>
    </ExpandingRow>
  );
}

function LetterDetails({ component, tries, diagnostics, event }: DeadSequence['first']): VNode {
  const { stack, ...notes } = diagnostics;
  return (
    <div class="columns">
      <EventDetails event={event} />
      <dl class="stack">
        <Fact label="Component">{component}</Fact>
        <Fact label="Tries">{tries}</Fact>
        {typeof stack === 'string' && (
          <Fact label="Stack">
            <pre>{stack}</pre>
          </Fact>
        )}
        {Object.keys(notes).length > 0 && (
          <Fact label="Diagnostics">
            <Json value={notes} />
          </Fact>
        )}
      </dl>
    </div>
  );
}
