import type { EventRecord, StoredEvent } from '#event-store';
import { isPlainText, limits } from '#messaging/internal';
import { fingerprintOf, sourceOf } from '#releases/internal';
import { hashOf } from '#sources/internal';
import type { Route } from './component.ts';

/** Says what stays in order: events with the same sequence. With none, the entity's order holds. */
export type SequencingPolicy = (event: StoredEvent) => string | undefined;

const ONE_SEQUENCE = 'all';

// A policy's text does not show the key that it closes over.
const labels = new WeakMap<SequencingPolicy, string>();

function labelled(label: string, policy: SequencingPolicy): SequencingPolicy {
  labels.set(policy, label);
  return policy;
}

/** The same for policies that are written alike. */
export function labelOf(policy: SequencingPolicy): string {
  return labels.get(policy) ?? `function ${fingerprintOf(sourceOf(policy))}`;
}

/** The key of the tag that a policy goes by, if it is `byTag`. */
export function tagKeyOf(policy: SequencingPolicy): string | undefined {
  return /^byTag (.*)/.exec(labelOf(policy))?.[1];
}

/** Whether a policy may need an event's payload. */
export function readsPayload(policy: SequencingPolicy): boolean {
  return /^(byKey|function) /.test(labelOf(policy));
}

/** The usual sequencing policies. Any function of the event will do as well. */
export const sequencing = {
  /** By the event's first tag. Events without tags are all in one sequence. The default. */
  perEntity: labelled('perEntity', (event) => event.tags[0]),
  /** One event at a time. */
  sequential: labelled('sequential', () => ONE_SEQUENCE),
  /** No order at all. */
  unordered: labelled('unordered', (event) => event.id),
  byTag(key: string): SequencingPolicy {
    return labelled(`byTag ${key}`, ({ tags }) => tags.find((tag) => tag.startsWith(`${key}:`)));
  },
  /** By a field of the payload. */
  byKey(field: string): SequencingPolicy {
    return labelled(`byKey ${field}`, ({ payload }) =>
      (payload as Record<string, string | undefined> | null)?.[field]?.toString(),
    );
  },
  byMetadata(key: string): SequencingPolicy {
    return labelled(`byMetadata ${key}`, ({ metadata }) => metadata[key]);
  },
};

/** A sequence that Postgres can index. Two that come out alike are merely kept in order together. */
function storable(sequence: string): string {
  const fits = sequence.length <= limits.tagLength && isPlainText(sequence);
  return fits ? sequence : `#${hashOf(sequence)}`;
}

/** The sequence of an event that no policy has placed. */
export function entityOf({ tags }: { readonly tags: readonly string[] }): string {
  return tags[0] ?? ONE_SEQUENCE;
}

/** Groups the events of a record by their sequences. */
export function routesBy(
  policy: SequencingPolicy,
  record: EventRecord,
  events: readonly StoredEvent[],
  unreadable?: Error,
): Route[] {
  if (unreadable) return [{ sequence: guessSequence(policy, record), events, unreadable }];
  const routes: { sequence: string; events: StoredEvent[] }[] = [];
  for (const event of events) {
    const sequence = storable(policy(event) ?? entityOf(event));
    const route = routes.find((other) => other.sequence === sequence);
    if (route) route.events.push(event);
    else routes.push({ sequence, events: [event] });
  }
  return routes;
}

// What the policy needs may well be intact, even though the event as a whole is not valid.
function guessSequence(policy: SequencingPolicy, record: EventRecord): string {
  const parse = (text: unknown): unknown => {
    try {
      return JSON.parse(text as string);
    } catch {
      return {};
    }
  };
  const raw = { ...record, payload: parse(record.content), metadata: parse(record.metadata) };
  try {
    return storable(policy({ ...raw, kind: 'event' } as StoredEvent) ?? entityOf(record));
  } catch {
    return entityOf(record);
  }
}
