// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { QueryBus, type QueryBusOptions } from './query-bus.ts';
export { Reading, type ReadPorts } from './read-context.ts';
export type { ReadModels } from './runner.ts';
export { UpdateEmitter } from './subscriptions/emitter.ts';
export { Subscribers } from './subscriptions/subscribers.ts';
export { endAllSubscriptions, hasUpdatesUpTo } from './subscriptions/mailbox.ts';
export { erased } from './subscriptions/topic.ts';
export { answerInStretches } from './paging.ts';
