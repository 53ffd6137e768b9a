import { metadataOf } from '#event-store/internal';
import type { Catalogue } from './catalogue.ts';
import type { Runtime } from './runtime.ts';

/** Of each type of event, this many of the latest are asked what caused them. */
const EVENTS_READ = 25;

type Kind =
  'route' | 'recurring' | 'command' | 'query' | 'event' | 'projection' | 'handlers' | 'saga';

interface Part {
  readonly id: string;
  readonly kind: Kind;
  readonly name: string;
  /** The entity that takes a command. */
  readonly entity?: string;
}

interface Connection {
  readonly from: string;
  readonly to: string;
  readonly source: 'defined' | 'seen';
}

/** The parts of a service, and what leads to what. */
class ServiceMap {
  readonly #parts = new Map<string, Part>();
  readonly #connections = new Map<string, Connection>();

  add(kind: Kind, name: string, entity?: string): string {
    const id = `${kind} ${name}`;
    if (!this.#parts.has(id)) this.#parts.set(id, { id, kind, name, entity });
    return id;
  }

  /** Old events may name parts that are gone. Those are left out. */
  connect(from: string, to: string, source: Connection['source'] = 'defined'): void {
    const key = `${from}\n${to}`;
    if (!this.#parts.has(from) || !this.#parts.has(to) || this.#connections.has(key)) return;
    this.#connections.set(key, { from, to, source });
  }

  toJSON() {
    return { nodes: [...this.#parts.values()], edges: [...this.#connections.values()] };
  }
}

/** How a service fits together: by its definitions, and by what was seen to cause what. */
export async function mapOf(catalogue: Catalogue, runtime: Runtime): Promise<object> {
  const map = definedIn(catalogue);
  for (const { sender, command } of runtime.commands.senders) {
    map.connect(sender, `command ${command}`, 'seen');
  }
  for (const { name } of catalogue.events) {
    const read = { criteria: [{ types: [name], tags: [] }], backwards: true, limit: EVENTS_READ };
    for (const { causedBy, saga } of (await runtime.store.read(read)).records.map(metadataOf)) {
      const command = `command ${causedBy}`;
      map.connect(command, `event ${name}`, 'seen');
      if (saga) map.connect(`saga ${saga}`, command, 'seen');
    }
  }
  return map.toJSON();
}

function definedIn(catalogue: Catalogue): ServiceMap {
  const { routes, recurring, commands, queries, entities, events, processors, sagas } = catalogue;
  const map = new ServiceMap();
  for (const { command } of commands) {
    const owner = entities.find((entity) =>
      [...entity.creatingCommands, ...entity.instanceCommands].includes(command),
    );
    map.add('command', command.name, owner?.name);
  }
  for (const { name } of events) map.add('event', name);
  for (const { method, path, kind, type } of routes) {
    const message = map.add(kind === 'command' ? kind : 'query', type.name);
    map.connect(map.add('route', `${method} ${path}`), message);
  }
  for (const { name, command, next } of recurring) {
    const id = map.add('recurring', name);
    try {
      map.connect(id, `command ${command(next(new Date()) ?? new Date()).name}`);
    } catch {
      // If its command cannot be made now, the map shows it with no arrow. The failure is reported
      // when that occurrence is due.
    }
  }
  const readers = new Map<string, string[]>();
  for (const processor of processors) {
    for (const { name, interest, storage } of processor.components) {
      const id = map.add(storage ? 'projection' : 'handlers', name);
      for (const event of interest.types.keys()) map.connect(`event ${event}`, id);
      for (const key of [name, processor.name]) readers.set(key, [...(readers.get(key) ?? []), id]);
    }
  }
  for (const { name, rules } of sagas) {
    const id = map.add('saga', name);
    for (const event of rules.eventTypes.keys()) map.connect(`event ${event}`, id);
  }
  for (const { query, reads } of queries) {
    const id = map.add('query', query.name);
    for (const model of reads.flatMap((name) => readers.get(name) ?? [])) map.connect(id, model);
  }
  return map;
}
