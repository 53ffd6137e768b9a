import type { FlowNode } from '../../apps/console/flow/graph.ts';
import type { StoredEvent } from '../../apps/console/api/types.ts';

/** Numbers events from 1, and gives each its type as its id unless it has one. */
export function logOf(...events: Partial<StoredEvent>[]): StoredEvent[] {
  return events.map((event, index) => ({
    ...{ position: index + 1, id: event.type, version: 1, tags: [], payload: {}, metadata: {} },
    at: '2020-01-01T00:00:00.000Z',
    ...event,
  }));
}

/** The metadata of an event that a command has stored. The command's id is its name. */
export function by(command: string, more: object = {}): object {
  return { correlationId: command, causationId: command, causedBy: command, ...more };
}

/** Trees as indented lines. */
export function outline(nodes: readonly FlowNode[], indent = ''): string[] {
  return nodes.flatMap(({ kind, name, children }) => [
    `${indent}${kind} ${name}`,
    ...outline(children, `${indent}  `),
  ]);
}
