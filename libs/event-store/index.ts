export { allEvents, matching, type Criteria, type Criterion } from './criteria.ts';
export type { EventStore } from './event-store.ts';
export type { LogIndex } from './log-index.ts';
export { ConsistencyMarker, type Condition } from './marker.ts';
export type { Page, Read } from './reader.ts';
export type { EventRecord, StoredEvent } from './records.ts';
export type { Units } from './units.ts';
export type { Model, RowModel } from './repository.ts';
