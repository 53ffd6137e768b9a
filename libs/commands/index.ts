export { CommandBus, type CommandBusOptions } from './command-bus.ts';
export {
  CommandContext,
  type CommandPorts,
  type Due,
  type Scope,
  type Timetable,
} from './context.ts';
export type { CommandGateway, SendOptions } from './gateway.ts';
export { handle, runHandler, type CommandHandler } from './handler.ts';
export { Handling } from './handling.ts';
export { outcomeKey } from './idempotency.ts';
export { resultOf, type Receipt, type Reply } from './reply.ts';
export { turn } from './turns.ts';
