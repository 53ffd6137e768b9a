// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { definitionOf, orphanedStates } from './definitions.ts';
export type { History, Rows } from './history.ts';
export { checkEntityTags, entitiesOf } from './inspect.ts';
export { DELETED, type Folded } from './model.ts';
export { EntityRepository } from './repository.ts';
export { joinHandlers } from './routing.ts';
export { StoreHistory } from './store-history.ts';
export { TableRows } from './table-rows.ts';
export { instanceOf } from './history.ts';
export { sourced, Timeline, type Revision } from './timeline.ts';
export { verifySnapshots, verifyStates } from './verify.ts';
export { StoredEntity } from './stored-entity.ts';
