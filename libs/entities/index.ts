export { defineChild, type Child } from './child.ts';
export type { ChildHandlers, InstanceHandlers } from './commandable.ts';
export { defineDecisionModel, type DecisionModel } from './decision-model.ts';
export { defineEntity, type Entity } from './entity.ts';
export type { Evolver } from './evolution.ts';
export { inspectEntities, type EntityModel } from './inspect.ts';
export type { EntityHandler } from './routing.ts';
export type { SnapshotPolicy } from './snapshot-policy.ts';
export { defineStoredEntity, type StoredEntity } from './stored-entity.ts';
