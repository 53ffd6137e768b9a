// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { definitionOf, orphanedStates } from './definitions.ts';
export { instanceOf, type History, type Rows } from './history.ts';
export { checkEntityTags, entitiesOf } from './inspect.ts';
export { DELETED, type Folded } from './model.ts';
export { EntityRepository } from './repository.ts';
export { joinHandlers } from './routing.ts';
export { StoreHistory } from './store-history.ts';
export { STORED_STATES, TableRows } from './table-rows.ts';
export { PastStates, sourced } from './past-states.ts';
export { verifySnapshots, verifyStates } from './verify.ts';
export { StoredEntity } from './stored-entity.ts';
