import type { EventStore } from '#event-store';
import type { EventType } from '#messaging';
import {
  changedParts,
  fingerprintOf,
  fingerprintOfSchema,
  sourceOf,
  type Definition,
} from '#releases/internal';
import type { Processor } from '../processor.ts';

/** One version of a stored event that one component takes. */
export interface EventWork {
  readonly component: string;
  readonly name: string;
  readonly version: number;
}

/** An entry of a processor's `takes`. No name has a space in it. */
export function eventWork({ component, name, version }: EventWork): string {
  return `${component} event ${name} ${version}`;
}

/** The part of `code.schemas` for one version of a stored event. */
export function schemaPart({ name, version }: Omit<EventWork, 'component'>): string {
  return `${name} ${version}`;
}

/** The entries of a processor's `takes` that are events. */
export function eventWorkOf({ takes }: Definition): EventWork[] {
  return takes.flatMap((work) => {
    const [component = '', kind, name = '', version] = work.split(' ');
    return kind === 'event' ? { component, name, version: Number(version) } : [];
  });
}

/** What other releases need to know of a processor. `known` are all of the service's events. */
export function definitionOf(
  { name, components }: Processor,
  { upcasters }: EventStore,
  known: readonly EventType[],
): Definition {
  const takes = new Set<string>();
  const hashes = (): Record<string, string> => ({});
  const code = {
    schemas: hashes(),
    sequencing: hashes(),
    folds: hashes(),
    upcasters: hashes(),
    states: hashes(),
  };
  for (const { name: component, interest, outline = {} } of components) {
    takes.add(component);
    if (outline.state) code.states[component] = outline.state;
    for (const work of outline.takes ?? []) takes.add(work);
    if (interest.hasCatchAll) takes.add(`anything for ${component}`);
    for (const type of [...interest.types.values(), ...(interest.hasCatchAll ? known : [])]) {
      const chain = upcasters.leadingTo(type.name);
      const { sequencingOf, foldOf } = outline;
      for (const stored of [type, ...chain.map(({ from }) => from)]) {
        const work = { component, name: stored.name, version: stored.version };
        if (interest.types.has(type.name)) takes.add(eventWork(work));
        code.schemas[schemaPart(work)] = fingerprintOfSchema(stored.schema);
        const part = `${component} ${stored.name}`;
        if (sequencingOf) code.sequencing[part] = sequencingOf(type.name);
        if (foldOf) code.folds[part] = foldOf(type.name);
      }
      for (const { from, source, upcast } of foldOf ? chain : []) {
        const part = `${component} ${from.name} ${from.version}`;
        code.upcasters[part] = fingerprintOf(sourceOf(source ?? upcast));
      }
    }
  }
  const version = components.find(({ outline }) => outline?.version)?.outline?.version;
  return { kind: 'processor', name, version, takes: [...takes].sort(), code };
}

/** A definition as it would be under another name, and with `component`, if given, named so too. */
export function renamedDefinition(
  { kind, version, takes, code }: Definition,
  name: string,
  component?: string,
): Definition {
  const renamed = (part: string) =>
    part.replace(/(?<=^anything for )\S+$|^(?!anything for )\S+/, (word) =>
      word === component ? name : word,
    );
  const groups = Object.entries(code).map(([group, hashes]) => {
    const parts = Object.entries(hashes).map(([part, hash]) => [renamed(part), hash] as const);
    // Only the parts of this group start with an event's name rather than a component's.
    return [group, group === 'schemas' ? hashes : Object.fromEntries(parts)] as const;
  });
  return {
    kind,
    name,
    version,
    takes: takes.map(renamed).sort(),
    code: Object.fromEntries(groups),
  };
}

/** Whether the two put some event in different sequences, and so perhaps in different segments. */
export function isResequenced(before: Definition, after: Definition): boolean {
  // A component that only one of them has may be the other's under a new name.
  const byEvent = ({ code }: Definition, other: Definition) =>
    Object.fromEntries(
      Object.entries(code.sequencing ?? {}).map(([part, sequencing]) => {
        const [component = '', event = ''] = part.split(' ');
        return [other.takes.includes(component) ? part : event, sequencing];
      }),
    );
  return changedParts(byEvent(before, after), byEvent(after, before)).length > 0;
}

/** The events that the projections of `after` fold otherwise than `before` has, by stored name. */
export function refoldedEvents(before: Definition, after: Definition): string[] {
  const [old, now] = [before.code.folds ?? {}, after.code.folds ?? {}];
  const parts = [...Object.keys(old), ...Object.keys(now)].filter(
    (part) => old[part] !== now[part],
  );
  const names = [...parts, ...changedParts(before.code.upcasters, after.code.upcasters)].flatMap(
    (part) => {
      const [component = '', name = ''] = part.split(' ');
      return after.takes.includes(component) ? name : [];
    },
  );
  return [...new Set(names)];
}
