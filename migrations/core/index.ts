import type { MigrationSet } from '#database';
import { events } from './001-events.ts';
import { eventFunctions } from './002-event-functions.ts';
import { entities } from './003-entities.ts';
import { processors } from './004-processors.ts';
import { subscriptions } from './005-subscriptions.ts';
import { sagas } from './006-sagas.ts';
import { definitions } from './007-definitions.ts';
import { definitionColumns } from './008-definition-columns.ts';
import { tagTypes } from './009-tag-types.ts';
import { boundedReads } from './010-bounded-reads.ts';
import { searchIndexes } from './011-search-indexes.ts';
import { backlogIndexes } from './012-backlog-indexes.ts';
import { readModels } from './013-read-models.ts';
import { recurrences } from './014-recurrences.ts';
import { imports } from './015-imports.ts';
import { personalData } from './016-personal-data.ts';

/** The tables and functions of the libs. A service's own migrations run after these. */
export const coreMigrations: MigrationSet = {
  name: 'core',
  migrations: [
    events,
    eventFunctions,
    entities,
    processors,
    subscriptions,
    sagas,
    definitions,
    definitionColumns,
    tagTypes,
    boundedReads,
    searchIndexes,
    backlogIndexes,
    readModels,
    recurrences,
    imports,
    personalData,
  ],
};
