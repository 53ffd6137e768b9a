import type { UpcasterChain } from '#conversion/internal';
import type { CommandType, EventType, MessageType } from '#messaging';
import { fingerprintOf, fingerprintOfSchema, sourceOf, type Definition } from '#releases/internal';
import type { ScheduledMessage } from './scheduled-message.ts';

/** The name of the one definition of the kind `scheduler`. */
export const SCHEDULER = 'scheduler';

/** Stands for any entity, as the owner of a deadline whose handler belongs to none. */
const ANY_OWNER = '*';

/** All that a release can deliver. */
export interface Deliverable {
  readonly commands: readonly CommandType[];
  readonly events: readonly EventType[];
  readonly sagaDeadlines: readonly { saga: string; type: CommandType }[];
  readonly entities: readonly { name: string; instanceCommands: readonly CommandType[] }[];
}

/** What the rows that are delivered alike have in common. A scope that is lacking is empty text. */
export interface MessageGroup extends Pick<ScheduledMessage, 'name' | 'version' | 'kind'> {
  readonly scopeKind: string;
  readonly scopeType: string;
}

/** The scheduler's definition, whose `takes` has each stored version of each message. */
export function schedulerDefinition(
  { commands, events, sagaDeadlines, entities }: Deliverable,
  upcasters: UpcasterChain,
): Definition {
  const takes = new Set<string>();
  // A message that one release cannot read is offered to any other, so a mended one must differ.
  const readers: Record<string, string> = {};
  function add(addressee: string, type: MessageType): void {
    const chain = upcasters.leadingTo(type.name);
    for (const { name, version } of [type, ...chain.map(({ from }) => from)]) {
      takes.add(`${addressee} ${name} ${version}`);
    }
    const steps = chain.map(({ from, source, upcast }) => [
      fingerprintOfSchema(from.schema),
      sourceOf(source ?? upcast),
    ]);
    readers[`${addressee} ${type.name}`] = fingerprintOf(fingerprintOfSchema(type.schema), steps);
  }
  for (const type of events) add('event', type);
  for (const { saga, type } of sagaDeadlines) add(`saga ${saga}`, type);
  for (const type of commands) {
    const owner = entities.find(({ instanceCommands }) => instanceCommands.includes(type));
    add(type.isDeadline ? `entity ${owner?.name ?? ANY_OWNER}` : 'command', type);
  }
  return { kind: 'scheduler', name: SCHEDULER, takes: [...takes].sort(), code: { readers } };
}

/** Whether the release with this definition of the scheduler takes a group of messages. */
export function takesGroup({ takes }: Definition, group: MessageGroup): boolean {
  const { name, version, kind, scopeKind, scopeType } = group;
  const addressees =
    kind === 'deadline'
      ? [`${scopeKind} ${scopeType}`, `${scopeKind} ${ANY_OWNER}`]
      : [kind === 'event' ? 'event' : 'command'];
  return addressees.some((addressee) => takes.includes(`${addressee} ${name} ${version}`));
}
