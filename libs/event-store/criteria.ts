import { listTags, type Tags } from '#messaging/internal';

/** Matches an event that has any of the types and all of the tags. An empty list asks nothing. */
export interface Criterion {
  readonly types: readonly string[];
  /** Each `key:value`. */
  readonly tags: readonly string[];
}

/** Matches an event that any of its items matches. */
export type Criteria = readonly Criterion[];

/** Matches every event. */
export const allEvents: Criteria = [{ types: [], tags: [] }];

/** Criteria from definitions and tags as code writes them. Several items are joined by OR. */
export function matching(
  ...items: readonly { types?: readonly ({ name: string } | string)[]; tags?: Tags }[]
): Criteria {
  return items.map(({ types = [], tags = {} }) => ({
    types: types.map((type) => (typeof type === 'string' ? type : type.name)),
    tags: listTags(tags),
  }));
}

/** Whether an event matches. */
export function matches(
  criteria: Criteria,
  event: { readonly name: string; readonly tags: readonly string[] },
): boolean {
  return criteria.some(
    ({ types, tags }) =>
      (types.length === 0 || types.includes(event.name)) &&
      tags.every((tag) => event.tags.includes(tag)),
  );
}

/** Whether a search may cost more than it finds, as it does for two common tags that rarely meet. */
export function hasSeveralTags(criteria: Criteria): boolean {
  return criteria.some(({ tags }) => tags.length > 1);
}

/** One index range for the store's SQL to search: of a tag, of a type, or of the whole log. */
export interface Probe {
  readonly tag?: string;
  readonly more_tags?: readonly string[];
  readonly types?: readonly string[];
}

export function probesOf(criteria: Criteria): Probe[] {
  const probes: Probe[] = [];
  for (const { types, tags } of criteria) {
    if (tags.length > 0) {
      const more_tags = tags.length > 1 ? tags.slice(1) : undefined;
      probes.push({ tag: tags[0], more_tags, types: types.length > 0 ? types : undefined });
    } else if (types.length > 0) for (const type of types) probes.push({ types: [type] });
    else probes.push({});
  }
  return probes;
}
