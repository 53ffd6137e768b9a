import { componentOf, type Component, type ComponentLike } from '#event-handlers/internal';
import { FrameworkError, Registry, type Unregister } from '#messaging/internal';
import type { ProcessorDefinition } from './definition.ts';
import { Invoker, type InvokerParts } from './invoker.ts';

/** What both kinds of processor have: a name, and components that can change while it runs. */
export class Processor {
  /** As it is stored. That is its definition's, except for a later shape of a derived table. */
  readonly name: string;
  readonly definition: ProcessorDefinition;
  readonly invoker: Invoker;
  readonly #components = new Registry<Component>();
  readonly #removers = new Map<string, Unregister>();
  readonly #onChange = new Registry<() => void>();

  constructor(definition: ProcessorDefinition, parts: InvokerParts) {
    this.name = definition.storedName ?? definition.name;
    this.definition = definition;
    this.invoker = new Invoker(definition, parts);
    for (const component of definition.components) this.add(component);
  }

  get components(): readonly Component[] {
    return this.#components.items;
  }

  /** Adds a component on this node. It gets the events from the processor's present position on. */
  add(given: ComponentLike): Unregister {
    const component = componentOf(given);
    if (this.components.some(({ name }) => name === component.name)) {
      const message = `${this.name} has two components named ${component.name}.`;
      throw new FrameworkError('duplicate-handler', message);
    }
    if (component.deadLetters && this.definition.mode === 'subscribing') {
      const message = `${component.name} has dead letters, which need a streaming processor.`;
      throw new FrameworkError('invalid-definition', message);
    }
    if (component.needsLog && (this.definition.source ?? this.definition.mode === 'subscribing')) {
      const message = `${component.name} needs a streaming processor that follows the event store.`;
      throw new FrameworkError('invalid-definition', message);
    }
    if (component.storage?.derived && !this.definition.components.includes(component)) {
      const message = `${component.name} has a derived table, which is made at start. List it in a feature.`;
      throw new FrameworkError('invalid-definition', message);
    }
    this.#removers.set(component.name, this.#components.add(component));
    this.#changed();
    return () => this.remove(component.name);
  }

  /** Removes a component on this node. A batch in progress still has it. */
  remove(name: string): void {
    this.#removers.get(name)?.();
    if (this.#removers.delete(name)) this.#changed();
  }

  onChange(listener: () => void): Unregister {
    return this.#onChange.add(listener);
  }

  describe(): object {
    const { name, mode, source, ...options } = this.definition;
    const components = this.components.map((component) => component.describe());
    return { ...options, name, mode, source: source?.describe() ?? 'event store', components };
  }

  #changed(): void {
    for (const listener of this.#onChange.items) listener();
  }
}
