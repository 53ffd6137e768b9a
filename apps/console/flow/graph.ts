import type { StoredEvent } from '../api/types.ts';

/** A message or a saga's step, above all that it caused. */
export interface FlowNode {
  readonly id: string;
  /** `unstored` is known only by a step's name: a deadline, or a command that stored no event. */
  readonly kind: 'event' | 'command' | 'step' | 'unstored';
  /** For a step, the name of the message that it handled. */
  readonly name: string;
  /** The event itself, or the first whose metadata tells of this node. */
  readonly event: StoredEvent;
  readonly children: FlowNode[];
}

/**
 * Works out what caused what, and gives the roots, oldest first. Only events are stored: commands
 * and steps are inferred from their metadata. Each event is drawn once, whatever that holds.
 */
export function buildGraph(events: readonly StoredEvent[]): FlowNode[] {
  const graph = new Graph();
  for (const event of events.toSorted((a, b) => a.position - b.position)) graph.add(event);
  return adoptStrays(graph.roots);
}

class Graph {
  readonly roots: FlowNode[] = [];
  readonly #nodes = new Map<string, FlowNode>();
  /** By `replyKey`: the latest command that a step of that name may have been answering. */
  readonly #sent = new Map<string, FlowNode>();

  add(event: StoredEvent): void {
    this.#node('event', event.id, event.type, event, () => this.#commandOf(event));
  }

  #commandOf(event: StoredEvent): FlowNode | undefined {
    const { causationId, causedBy = 'Unknown', triggerId } = event.metadata;
    // An event's handler may publish another, with no command between them.
    if (!causationId || causationId === triggerId) return this.#senderOf(event);
    const command = this.#node('command', causationId, causedBy, event, () =>
      this.#senderOf(event),
    );
    this.#sent.set(replyKey(event, causedBy), command);
    return command;
  }

  #senderOf(event: StoredEvent): FlowNode | undefined {
    const { saga, sagaId = saga, sagaStep, triggerId } = event.metadata;
    const trigger = this.#nodes.get(`event ${triggerId}`);
    if (!saga || !sagaStep) return trigger;
    // A step handles an event, the reply to one of its saga's commands, or a deadline.
    const key = replyKey(event, sagaStep);
    const handled =
      trigger && isNamed(trigger.event, sagaStep)
        ? trigger
        : (this.#sent.get(key) ?? this.#node('unstored', key, sagaStep, event, () => trigger));
    return this.#node('step', `${sagaId} ${handled.id}`, sagaStep, event, () => handled);
  }

  // A parent is always older than its child, so there can be no cycle.
  #node(
    kind: FlowNode['kind'],
    key: string,
    name: string,
    event: StoredEvent,
    parent: () => FlowNode | undefined,
  ): FlowNode {
    const id = `${kind} ${key}`;
    const known = this.#nodes.get(id);
    if (known) return known;
    const node = { id, kind, name, event, children: [] };
    (parent()?.children ?? this.roots).push(node);
    this.#nodes.set(id, node);
    return node;
  }
}

function replyKey({ metadata: { saga, sagaId = saga, triggerId } }: StoredEvent, name: string) {
  return `${sagaId} ${triggerId} ${name}`;
}

function isNamed({ type, upcast = [] }: StoredEvent, name: string): boolean {
  return type === name || upcast.some((part) => part.type === name);
}

// A command that another one sent or scheduled names no event as its cause, only its chain.
function adoptStrays(roots: readonly FlowNode[]): FlowNode[] {
  const originOf = ({ event }: FlowNode) => `command ${event.metadata.correlationId}`;
  const origins = new Map(
    roots.filter((one) => one.id === originOf(one)).map((one) => [one.id, one]),
  );
  const kept: FlowNode[] = [];
  for (const root of roots) {
    const origin = origins.get(originOf(root));
    (origin && origin !== root ? origin.children : kept).push(root);
  }
  return kept;
}
