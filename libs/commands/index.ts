export type { CommandBus } from './command-bus.ts';
export type { CommandContext, Due, Scope } from './context.ts';
export type { CommandGateway, SendOptions } from './gateway.ts';
export { handle, type CommandHandler } from './handler.ts';
export type { Receipt, Reply } from './reply.ts';
