/** The limits that no setting changes. */
export const limits = {
  /** Levels of objects and lists in a payload. */
  nestingDepth: 32,
  /** Bytes of one event's payload and metadata. */
  eventBytes: 256 * 1024,
  eventsPerAppend: 1000,
  tagsPerEvent: 32,
  tagsPerAppend: 4000,
  /** Characters of a tag, written `key:value`. */
  tagLength: 256,
  /** Events in one read of the store, and items in one page of the admin API. */
  pageSize: 1000,
  idempotencyKeyLength: 255,
  /** Bytes of state in a node's cache of entities, by an estimate. */
  entityCacheBytes: 64 * 1024 * 1024,
} as const;
