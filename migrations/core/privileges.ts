const ALL = ['SELECT', 'INSERT', 'UPDATE', 'DELETE'];

/** What a node does with each of the core's tables. It checks at start that its role may. */
export const tablePrivileges: Readonly<Record<string, readonly string[]>> = {
  events: ['SELECT', 'INSERT'],
  event_tags: ['SELECT', 'INSERT'],
  command_outcomes: ALL,
  snapshots: ['SELECT', 'INSERT', 'UPDATE'],
  entity_states: ['SELECT', 'INSERT', 'UPDATE'],
  token_storage: ['SELECT'],
  nodes: ALL,
  processors: ['SELECT', 'INSERT', 'UPDATE'],
  segments: ALL,
  dead_sequences: ALL,
  dead_letters: ALL,
  query_mailboxes: ALL,
  query_interests: ['SELECT', 'INSERT', 'DELETE'],
  query_updates: ['SELECT', 'INSERT', 'DELETE'],
  scheduled_messages: ALL,
  sagas: ALL,
  saga_associations: ['SELECT', 'INSERT', 'DELETE'],
  myelin_definitions: ['SELECT', 'INSERT', 'UPDATE'],
  myelin_imports: ['SELECT'],
  myelin_processor_terms: ALL,
  myelin_recurrences: ['SELECT', 'INSERT', 'UPDATE'],
  myelin_subject_keys: ALL,
  myelin_wrapping_keys: ['SELECT', 'INSERT'],
};

/** The sequences that are not behind an identity column, and so need a grant of their own. */
export const sequences: readonly string[] = ['epochs'];

export const functions: readonly string[] = [
  'append_events',
  'first_matches',
  'last_matches',
  'last_positions',
  'lock_events',
  'myelin_events_at',
  'myelin_first_events',
  'myelin_first_with_tags',
  'myelin_keep_keys',
  'myelin_last_events',
  'myelin_last_with_tags',
  'myelin_type_of_tag',
  'read_events',
  'read_events_backwards',
  'read_from_snapshots',
  'store_era',
];
