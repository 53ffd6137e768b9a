import { eitherSide, FrameworkError, type EventType } from '#messaging/internal';
import type { z } from 'zod';
import type { Converter } from './converter.ts';
import type { EventVersion, Upcaster, VersionedPayload } from './upcaster.ts';

const label = ({ name, version }: EventVersion): string => `${name} v${version}`;
const broken = (message: string) => new FrameworkError('invalid-definition', message);

/** A service's upcasters, linked up. A gap or a circle among them fails its construction. */
export class UpcasterChain {
  readonly #converter: Converter;
  readonly #upcasters = new Map<string, Map<number, Upcaster>>();
  readonly #formerNames = new Map<string, Set<string>>();
  readonly #all: readonly Upcaster[];

  /** `current` are the events that the service knows, besides those that upcasters lead to. */
  constructor(converter: Converter, upcasters: readonly Upcaster[], current: Iterable<EventType>) {
    this.#converter = converter;
    this.#all = upcasters;
    for (const upcaster of upcasters) {
      const { name, version } = upcaster.from;
      if (this.#find(upcaster.from)) throw broken(`${label(upcaster.from)} has two upcasters.`);
      const versions = this.#upcasters.get(name) ?? new Map<number, Upcaster>();
      this.#upcasters.set(name, versions.set(version, upcaster));
    }
    const targets = upcasters.flatMap(({ to }) => to);
    const ends = [...current, ...targets.filter((target) => 'kind' in target)];
    this.#checkLinks(targets, ends);
    for (const upcaster of upcasters) this.#trace(upcaster, []);
  }

  /** Whether this version of an event has been replaced. */
  applies(stored: EventVersion): boolean {
    return this.#find(stored) !== undefined;
  }

  /** Whether this version of an event can become events of more than one type. */
  branches(stored: EventVersion): boolean {
    const targets = this.#find(stored)?.to ?? [];
    return targets.length > 1 || targets.some((target) => this.branches(target));
  }

  /** What a stored payload is today: one event, several or none. */
  upcast(stored: VersionedPayload): VersionedPayload[] {
    const upcaster = this.#find(stored);
    if (!upcaster) return [stored];
    const old = this.#converter.convert(stored.payload, 'json', 'payload', upcaster.from.schema);
    return upcaster.upcast(old as never).flatMap((part) => {
      const target = upcaster.to.find((to) => label(to) === label(part));
      if (!target) throw broken(`The upcaster of ${label(stored)} does not list ${label(part)}.`);
      // A part made by calling its definition holds a parsed payload, and is wanted as JSON.
      const payload =
        'kind' in part && 'schema' in target
          ? this.#converter.convert(part.payload, 'payload', 'json', target.schema)
          : this.#encoded(
              part.payload,
              'schema' in target ? target.schema : this.#find(target)?.from.schema,
            );
      return this.upcast({ name: part.name, version: part.version, payload });
    });
  }

  /** The names under which events that have these names today may be stored. */
  storedNames(names: readonly string[]): readonly string[] {
    if (!names.some((name) => this.#formerNames.has(name))) return names;
    return [...new Set(names.flatMap((name) => [name, ...(this.#formerNames.get(name) ?? [])]))];
  }

  /** The upcasters through which a stored payload can become one that has this name today. */
  leadingTo(name: string): Upcaster[] {
    const leads = ({ to }: Upcaster): boolean =>
      to.some((target) => {
        const next = this.#find(target);
        return next ? leads(next) : target.name === name;
      });
    return this.#all.filter(leads);
  }

  describe(): object[] {
    return this.#all.map(({ from, to }) => ({ from: label(from), to: to.map(label) }));
  }

  // An upcaster is given decoded values, such as a Date, and may pass them on.
  #encoded(payload: unknown, schema: z.ZodType | undefined): unknown {
    if (!schema || eitherSide(schema) === schema || schema.safeParse(payload).success)
      return payload;
    const parsed = this.#converter.convert(payload, 'json', 'payload', eitherSide(schema));
    return this.#converter.convert(parsed, 'payload', 'json', schema);
  }

  #find({ name, version }: EventVersion): Upcaster | undefined {
    return this.#upcasters.get(name)?.get(version);
  }

  #checkLinks(targets: readonly EventVersion[], ends: readonly EventVersion[]): void {
    // A name may begin at any version, by way of a renaming.
    const renamed = this.#all.flatMap(({ from, to }) =>
      to.filter(({ name }) => name !== from.name),
    );
    const beginnings = new Set(renamed.map(label));
    for (const { name, firstVersion = 1 } of ends as readonly EventType[]) {
      beginnings.add(label({ name, version: firstVersion }));
    }
    const finals = new Set(ends.map(label));
    for (const end of ends) {
      if (this.#find(end)) throw broken(`${label(end)} is in use, yet an upcaster replaces it.`);
    }
    for (const target of targets) {
      if (this.#find(target) || finals.has(label(target))) continue;
      throw broken(`Upcasting stops at ${label(target)}. Add an upcaster from that version.`);
    }
    for (const event of [...ends, ...this.#all.map(({ from }) => from)]) {
      const before = { name: event.name, version: event.version - 1 };
      if (event.version === 1 || this.#find(before) || beginnings.has(label(event))) continue;
      throw broken(`${label(event)} follows ${label(before)}, which has no upcaster. Add one.`);
    }
  }

  #trace(upcaster: Upcaster, path: readonly Upcaster[]): void {
    if (path.includes(upcaster)) throw broken(`Upcasting ${label(upcaster.from)} never ends.`);
    const origin = (path[0] ?? upcaster).from.name;
    for (const target of upcaster.to) {
      if (target.name !== origin) {
        const names = this.#formerNames.get(target.name) ?? new Set();
        this.#formerNames.set(target.name, names.add(origin));
      }
      const next = this.#find(target);
      if (next) this.#trace(next, [...path, upcaster]);
    }
  }
}
