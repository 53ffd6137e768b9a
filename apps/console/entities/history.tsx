import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import { useSession } from '../api/session.ts';
import type { List } from '../api/types.ts';
import { usePoll } from '../api/use-poll.ts';
import { EventDetails } from '../events/event-details.tsx';
import { FlowLink } from '../events/links.tsx';
import { formatCount } from '../ui/format.ts';
import { hrefOf } from '../ui/route.ts';
import { Loaded } from '../ui/states.tsx';
import { ExpandingRow, Table } from '../ui/table.tsx';
import { Fact, Json, Time } from '../ui/values.tsx';
import { pathOf, type Chosen, type EntityState, type Step } from './types.ts';

const PAGE_SIZE = 25;
const COLUMNS = ['Event', 'Version', 'Difference', 'Time', 'Actions'];
const SELDOM = { everyMs: 15_000 };

interface Props {
  readonly chosen: Chosen;
  readonly after?: number;
  /** Its present version, if that is known. */
  readonly version?: number;
}

/** One page of an entity's events, oldest first. */
export function History({ chosen, after: given, version = 0 }: Props): VNode {
  const { api } = useSession();
  // Whole pages, so that the last one holds still while the entity grows.
  const last = Math.max(0, Math.floor((version - 1) / PAGE_SIZE) * PAGE_SIZE);
  const after = given ?? last;
  const path = `${pathOf(chosen)}/history`;
  const load = () => api.get<List<Step>>(path, { after, limit: PAGE_SIZE });
  // A page costs the node a fold, so it is fetched again only when the entity has grown into it.
  const known = useRef<{ key: string; page: List<Step> } | undefined>(undefined);
  const latest = useRef('');
  latest.current = `${path} ${after} ${Math.min(version, after + PAGE_SIZE + 1)}`;
  const page = usePoll(`${path} ${after}`, async () => {
    const key = latest.current;
    if (known.current?.key !== key) known.current = { key, page: await load() };
    return known.current.page;
  });
  const next = page.data?.next;
  const turn = (label: string, to?: number) => (
    <a class="button" href={hrefOf('entities', { ...chosen, after: to })}>
      {label}
    </a>
  );
  return (
    <>
      <Loaded from={page}>
        {({ items }) => (
          <Table label="History" columns={COLUMNS}>
            {items.map((step) => (
              <StepRow key={step.version} chosen={chosen} step={step} />
            ))}
          </Table>
        )}
      </Loaded>
      <nav class="row end" aria-label="Pages">
        {after > PAGE_SIZE && turn('First', 0)}
        {after > 0 && turn('Earlier', Math.max(0, after - PAGE_SIZE))}
        {!!next && next !== version && turn('Later', next)}
        {after < last - PAGE_SIZE && turn('Latest')}
      </nav>
    </>
  );
}

function StepRow({ chosen, step }: { chosen: Chosen; step: Step }): VNode {
  const { version, event } = step;
  const details = (
    <div class="columns">
      <EventDetails event={event} />
      {!step.error && <StateAfter chosen={chosen} version={version} />}
    </div>
  );
  return (
    <ExpandingRow title={event.type} details={details}>
      <td>{formatCount(version)}</td>
      <td class="wide">
        <Difference {...step} />
      </td>
      <td>
        <Time at={event.at} />
      </td>
      <td class="actions">
        <FlowLink event={event.position} />
      </td>
    </ExpandingRow>
  );
}

function Difference({ changes, more, deleted, error }: Step): VNode {
  if (error) return <p class="cause">It cannot be folded: {error}</p>;
  if (deleted) return <span class="badge bad">deleted</span>;
  if (changes.length === 0) return <small>No change</small>;
  return (
    <div class="changes">
      {changes.map(({ path, before, after }) => (
        <code>
          {path} {before !== undefined && <del>{JSON.stringify(before)}</del>}
          {before !== undefined && after !== undefined && ' → '}
          {after !== undefined && <ins>{JSON.stringify(after)}</ins>}
        </code>
      ))}
      {more && <small>and more</small>}
    </div>
  );
}

function StateAfter({ chosen, version }: { chosen: Chosen; version: number }): VNode {
  const { api } = useSession();
  const past = usePoll('state', () => api.get<EntityState>(pathOf(chosen), { version }), SELDOM);
  return (
    <dl>
      <Fact label="State after it">
        <Loaded from={past}>{({ state }) => <Json value={state} />}</Loaded>
      </Fact>
    </dl>
  );
}
