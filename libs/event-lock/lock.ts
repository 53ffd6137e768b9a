import type { Upcaster } from '#conversion';
import type { EventType } from '#messaging';
import { shapeOf } from '#releases/internal';
import type { DeclaredPublicEvent } from './public-events.ts';
import { breachesOf, withRemovedFields, type Schema } from './schema-change.ts';
import { tagPatternsOf } from './tag-patterns.ts';

/** One version of an event, as it may be in a database. */
export interface LockedEvent {
  readonly name: string;
  readonly version: number;
  /** With the fields that they are made from, as in `account:<AccountId>`. */
  readonly tags?: readonly string[];
  readonly schema: Schema;
}

/** What a build has for reading events. */
export interface DeclaredEvents {
  readonly events: readonly EventType[];
  readonly upcasters: readonly Upcaster[];
  readonly publicEvents?: readonly DeclaredPublicEvent[];
}

const label = ({ name, version }: { name: string; version: number }) => `${name} v${version}`;

/** Today's events, and the earlier versions that are still in the lock or have an upcaster. */
export function lockOf(
  { events, upcasters }: DeclaredEvents,
  before: readonly LockedEvent[],
): LockedEvent[] {
  const entries = new Map<string, LockedEvent>();
  for (const { from } of upcasters) {
    const { name, version, schema } = from;
    const locked = before.find((one) => label(one) === label(from));
    entries.set(label(from), {
      name,
      version,
      tags: locked?.tags,
      schema: withRemovedFields(locked?.schema, shapeOf(schema)),
    });
  }
  for (const type of events) {
    const { name, version, schema } = type;
    const locked = before.find((one) => label(one) === label(type));
    entries.set(label(type), {
      name,
      version,
      tags: tagPatternsOf(type),
      schema: withRemovedFields(locked?.schema, shapeOf(schema)),
    });
  }
  return [...entries.values()].sort((a, b) =>
    a.name === b.name ? a.version - b.version : a.name < b.name ? -1 : 1,
  );
}

/** Why stored events of a locked version would not survive this build, and what to write instead. */
export function problemsWith(locked: LockedEvent, { events, upcasters }: DeclaredEvents): string[] {
  const { name, version } = locked;
  const upcaster = upcasters.find(({ from }) => label(from) === label(locked));
  if (upcaster) {
    const renamed = renamedTag(locked, successorOf(upcaster, events, upcasters));
    if (renamed) return [renamed];
    return breachesOf(locked.schema, shapeOf(upcaster.from.schema)).map(
      (breach) =>
        `${label(locked)}, as its upcaster reads it: ${breach}. Give \`from.schema\` the schema that is in the lock file.`,
    );
  }
  const type = events.find((one) => one.name === name);
  if (type?.version !== version) {
    const target = type
      ? `to ${label(type)}`
      : 'to its new name, or with `to: []` if it no longer matters';
    return [
      `${label(locked)} can no longer be read. Add an upcaster from { name: '${name}', version: ${version} } ${target}.`,
    ];
  }
  const remedy = `Give ${name} \`version: ${version + 1}\`, and list in its feature's upcasters: defineUpcaster({ from: { name: '${name}', version: ${version}, schema: <the old schema> }, to: ${name}, upcast: (old) => <the new payload> }).`;
  const breaches = breachesOf(locked.schema, shapeOf(type.schema));
  if (breaches.length > 0) return [`${label(locked)}: ${breaches.join('; ')}. ${remedy}`];
  const tags = tagPatternsOf(type, locked.schema);
  if (!locked.tags || tags?.join('\n') === locked.tags.join('\n')) return [];
  return [
    `${label(locked)}: its tags were [${locked.tags.join(', ')}] and would be [${tags?.join(', ') ?? 'unknown'}]. Stored events keep their tags, and no upcaster can change them. Put the tags back; or, to add one that only later events need, raise the version. ${remedy}`,
  ];
}

/** Today's event that an upcaster leads to, unless it leads to several or to none. */
function successorOf(
  { to }: Upcaster,
  events: readonly EventType[],
  upcasters: readonly Upcaster[],
): EventType | undefined {
  const [target, ...more] = to;
  if (!target || more.length > 0) return undefined;
  const next = upcasters.find(({ from }) => label(from) === label(target));
  return next
    ? successorOf(next, events, upcasters)
    : events.find((one) => label(one) === label(target));
}

function renamedTag(locked: LockedEvent, successor: EventType | undefined): string | undefined {
  const keysOf = (tags: readonly string[] = []) => tags.map((tag) => tag.split(':')[0]);
  const [old, now] = [keysOf(locked.tags), keysOf(successor && tagPatternsOf(successor))];
  const [gone, added] = [
    old.find((key) => !now.includes(key)),
    now.find((key) => !old.includes(key)),
  ];
  if (!gone || !added) return undefined;
  return `${label(locked)} is stored with the tag ${gone}, so nothing would find it by ${added}. No upcaster can change a tag: go on using ${gone}.`;
}
