// For the other libs only. What this lib offers to users is behaviour, and routes of the admin API.
export {
  changedParts,
  fingerprintOf,
  fingerprintOfSchema,
  shapeOf,
  sourceOf,
} from './definition.ts';
export type { Definition, RecordedDefinition } from './definition.ts';
export { releaseOf, type Deployment, type LiveNode } from './deployment.ts';
export { CHECK_PAGE, pagesAfter, type Finding, type Verifier } from './finding.ts';
export { BY_INDEX, counted, groupsIn, MOST_COUNTED, roughCount, sizeOf } from './groups.ts';
export { NeedsAnotherRelease, needsAnotherRelease } from './needs-another-release.ts';
export { cannot, ORPHAN_SETTLED, orphanKinds, Orphans } from './orphans.ts';
export type { OrphanFinder, OrphanPart } from './orphans.ts';
export { readPage, readPages, type Page } from './pages.ts';
export { Releases } from './releases.ts';
export { hasUnknownFields, keepUnknownFields } from './unknown-fields.ts';
