import type { VNode } from 'preact';
import type { Saga } from '../api/types.ts';
import { useList } from '../api/use-list.ts';
import { FlowLink } from '../events/links.tsx';
import { TraceFact } from '../traces/links.tsx';
import { Page } from '../ui/page.tsx';
import { hrefOf } from '../ui/route.ts';
import { Empty, Loaded } from '../ui/states.tsx';
import { ExpandingRow, Pager, Table } from '../ui/table.tsx';
import { Fact, Json, Preview, Time } from '../ui/values.tsx';

const COLUMNS = ['Associations', 'Saga', 'State', 'Started', 'Last step', 'Actions'];

/** The running sagas: all, those of one type, or one. */
export function SagasPage({ type, id }: { type?: string; id?: string }): VNode {
  const list = useList<Saga>('/sagas', { type, id });
  const showAll = (type ?? id) !== undefined && (
    <a class="button" href={hrefOf('sagas')}>
      Show all {id ? 'sagas' : 'types'}
    </a>
  );
  return (
    <Page title="Sagas" lead="Those that have started and not ended, oldest first." tools={showAll}>
      <Loaded from={list}>
        {(sagas) =>
          sagas.length === 0 ? (
            <Empty title={id ? 'This saga has ended' : 'No running sagas'}>
              A saga is listed from its first event to its end.
            </Empty>
          ) : (
            <Table label="Sagas" columns={COLUMNS}>
              {sagas.map((saga) => (
                <SagaRow key={saga.id} {...saga} />
              ))}
            </Table>
          )
        }
      </Loaded>
      <Pager {...list} />
    </Page>
  );
}

function SagaRow({
  id,
  type,
  state,
  associations,
  correlationId,
  traceparent,
  ...times
}: Saga): VNode {
  const details = (
    <dl class="columns">
      <Fact label="State">
        <Json value={state} />
      </Fact>
      <Fact label="Id">
        <code>{id}</code>
      </Fact>
      <TraceFact traceparent={traceparent} />
    </dl>
  );
  return (
    <ExpandingRow title={<code>{associations.join(', ') || id}</code>} details={details}>
      <td class="nowrap">
        <a href={hrefOf('sagas', { type })}>{type}</a>
      </td>
      <td class="wide">
        <Preview value={state} />
      </td>
      <td>
        <Time at={times.startedAt} />
      </td>
      <td>
        <Time at={times.updatedAt} />
      </td>
      <td class="actions">{correlationId && <FlowLink chain={correlationId} />}</td>
    </ExpandingRow>
  );
}
