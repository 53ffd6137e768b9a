import type { VNode } from 'preact';
import { processorPath } from '../api/client.ts';
import { useSession } from '../api/session.ts';
import type { DeadSequence, Processor } from '../api/types.ts';
import { useList } from '../api/use-list.ts';
import { ActionButton } from '../ui/action-button.tsx';
import { plural } from '../ui/format.ts';
import { Loaded } from '../ui/states.tsx';
import { Pager, Table } from '../ui/table.tsx';
import { LetterRow } from './letter-row.tsx';
import { retry } from './retry.ts';

const COLUMNS = ['Sequence', 'First letter', 'Cause', 'Letters', 'Parked', 'Actions'];

/** One processor's parked sequences. */
export function Queue({ name, deadLetters }: Processor): VNode {
  const { api } = useSession();
  const list = useList<DeadSequence>(`${processorPath(name)}/dead-letters`);
  return (
    <section class="stack" aria-label={name}>
      <div class="row">
        <h2 class="grow">
          {name} <small>{plural(deadLetters, 'letter')}</small>
        </h2>
        <ActionButton action={() => retry(api, name)}>Retry all</ActionButton>
      </div>
      <Loaded from={list}>
        {(sequences) => (
          <Table label={`Dead letters of ${name}`} columns={COLUMNS}>
            {sequences.map((parked) => (
              // By letter, so that an open confirmation never passes on to the one behind it.
              <LetterRow key={parked.first.id} processor={name} {...parked} />
            ))}
          </Table>
        )}
      </Loaded>
      <Pager {...list} />
    </section>
  );
}
