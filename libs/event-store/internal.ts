// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { isFull, joinAppends, writes, type Append } from './append.ts';
export { matches, hasSeveralTags, probesOf } from './criteria.ts';
export { Decision } from './decision.ts';
export { metadataOf, type Interest } from './decoder.ts';
export { EventStore, type AppendOptions, type EventStoreOptions } from './event-store.ts';
export { encodeEvents } from './encode.ts';
export { KeyTaken, type NewOutcome, type Outcome } from './outcomes.ts';
export { pagesOf, readPage, STATEMENT_BYTES, type FoundPage, type Row } from './reader.ts';
export { Staging } from './staging.ts';
export { Units, type EventSubscriber } from './units.ts';
export type { Purpose, Repository, Subject } from './repository.ts';
export { notErased } from './marker.ts';
export { personalPartsOf } from './records.ts';
export { checkUnsealed, isSealed, openText, openTexts, SEALED } from './vault.ts';
export type { Document, NewKey, Opened, SealedEvent, Vault } from './vault.ts';
export { hasPlainPersonalData, problemWith, verifyEvents } from './verify.ts';
