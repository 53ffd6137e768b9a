import type { VNode } from 'preact';
import { EventDetails } from '../events/event-details.tsx';
import { TraceFact } from '../traces/links.tsx';
import { Fact } from '../ui/values.tsx';
import type { FlowNode } from './graph.ts';

const KINDS = { event: 'Event', command: 'Command', step: 'Saga step', unstored: 'Message' };

const NOTES = {
  command: 'Commands are not stored. This one is known from the events that it stored.',
  step: 'The saga handled this message, or the reply to it, and sent what is drawn beneath.',
  unstored: 'A deadline, or a command that stored no event. A saga’s step names it.',
};

/** What is known of the chosen node. */
export function Inspector({ node: { kind, name, event } }: { node: FlowNode }): VNode {
  const { causationId, saga, sagaId, principal } = event.metadata;
  const facts = {
    Id: kind === 'command' && causationId,
    Saga: saga,
    'Saga id': sagaId,
    Caller: principal,
  };
  return (
    <aside class="card stack inspector" aria-label="Details">
      <div class={kind}>
        <small>{kind === 'event' ? `${KINDS.event} #${event.position}` : KINDS[kind]}</small>
        <h2>{name}</h2>
      </div>
      {kind === 'event' ? (
        <EventDetails event={event} />
      ) : (
        <>
          <p class="muted">{NOTES[kind]}</p>
          <dl class="stack">
            {Object.entries(facts).map(
              ([label, value]) =>
                value && (
                  <Fact label={label}>
                    <code>{value}</code>
                  </Fact>
                ),
            )}
            <TraceFact traceparent={event.metadata.traceparent} />
          </dl>
        </>
      )}
    </aside>
  );
}
