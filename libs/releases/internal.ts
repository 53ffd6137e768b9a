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
export { CHECK_PAGE, type Finding, type Verifier } from './finding.ts';
export { NeedsAnotherRelease, needsAnotherRelease } from './needs-another-release.ts';
export { ORPHAN_SETTLED, orphanKinds, Orphans } from './orphans.ts';
export type { OrphanFinder, OrphanPart } from './orphans.ts';
export { anotherReleaseDelivers, Releases } from './releases.ts';
export { hasUnknownFields, keepUnknownFields } from './unknown-fields.ts';
