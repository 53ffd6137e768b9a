import type { VNode } from 'preact';
import type { ScheduledMessage } from '../api/types.ts';
import { useList } from '../api/use-list.ts';
import { Page } from '../ui/page.tsx';
import { hrefOf } from '../ui/route.ts';
import { Empty, Loaded } from '../ui/states.tsx';
import { Pager, Table } from '../ui/table.tsx';
import { ScheduledRow } from './scheduled-row.tsx';

const COLUMNS = ['Message', 'Kind', 'Scheduled by', 'Due', 'State', 'Actions'];

/** The messages that wait for their time: all, or those that have run out of tries. */
export function ScheduledPage({ stuck }: { stuck: boolean }): VNode {
  const list = useList<ScheduledMessage>('/scheduled', { stuck });
  const tabs = (
    <nav class="tabs" aria-label="Which messages">
      <a href={hrefOf('scheduled')} aria-current={!stuck}>
        All
      </a>
      <a href={hrefOf('scheduled', { stuck: true })} aria-current={stuck}>
        Stuck
      </a>
    </nav>
  );
  const empty = stuck ? (
    <Empty title="Nothing is stuck">A message is stuck once it has run out of tries.</Empty>
  ) : (
    <Empty title="Nothing is scheduled">A message is listed until it has been delivered.</Empty>
  );
  return (
    <Page
      title="Scheduled"
      lead="Deadlines, delayed messages and the commands of sagas."
      tools={tabs}
    >
      <Loaded from={list}>
        {(messages) =>
          messages.length === 0 ? (
            empty
          ) : (
            <Table label="Scheduled messages" columns={COLUMNS}>
              {messages.map((message) => (
                <ScheduledRow key={message.id} {...message} />
              ))}
            </Table>
          )
        }
      </Loaded>
      <Pager {...list} />
    </Page>
  );
}
