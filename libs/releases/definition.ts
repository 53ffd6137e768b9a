import { hash } from 'node:crypto';
import { canonical, markOf } from '#messaging/internal';
import { z } from 'zod';

/** Hashes of parts of a definition's code, by the name of the part. */
export type Hashes = Readonly<Record<string, string>>;

/** One part of a service, as far as other releases need to know it. It is stored as JSON. */
export interface Definition {
  /**
   * A saga is a `processor`. A `component` is one that has been added to a running node. The one
   * `scheduler` stands for all that can be scheduled, and the one `contract` for the public events.
   */
  readonly kind: 'processor' | 'component' | 'entity' | 'scheduler' | 'contract';
  readonly name: string;
  /** A saga's. */
  readonly version?: number;
  /** Each kind of work that it can do, such as one version of an event for one component. */
  readonly takes: readonly string[];
  /** The code that stored data is derived from, in groups that its lib compares. */
  readonly code: Readonly<Record<string, Hashes>>;
}

/** A definition that some node has served. */
export interface RecordedDefinition extends Definition {
  readonly fingerprint: string;
  /** 1, 2, 3, … in the order in which the database first saw them. A rollback keeps its rank. */
  readonly rank: number;
  /** The head of the log at that time. */
  readonly since: number;
  /** An operator has said that it will not come back, so no work waits for it. */
  readonly retired: boolean;
}

/** A short hash that is the same for equal values. */
export function fingerprintOf(...values: unknown[]): string {
  return hash('sha256', canonical(values)).slice(0, 16);
}

/**
 * A function's text, without most of what depends on the compiler or the formatter. It shows
 * nothing of the functions that it calls, or of the values that it closes over.
 */
export function sourceOf(code: (...given: never[]) => unknown): string {
  return code
    .toString()
    .replace(
      /(["'`])((?:\\.|(?!\1)[^\\])*)\1|\/\/.*|\/\*[^]*?\*\/|[\s;]+/g,
      (_, quote?: string, text?: string) => (quote ? `'${text}'` : ''),
    )
    .replace(/,(?=[)\]}])/g, '')
    .replace(/\(([\w$]+)\)=>/g, '$1=>')
    .replaceAll('void0', 'undefined');
}

/** What a schema accepts, as JSON Schema. Defaults are left out: some are new at each call. */
export function shapeOf(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...shape } = z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    override: ({ zodSchema, jsonSchema }) => {
      for (const note of ['default', 'description', 'title', 'examples']) delete jsonSchema[note];
      // Differences between schemas that their JSON Schema would not show.
      const { type, checks = [] } = zodSchema._zod.def;
      const opaque = checks.filter(({ _zod }) => /^(custom|overwrite)$/.test(_zod.def.check));
      const refinements = opaque.length + Number(type === 'pipe' || type === 'custom');
      if (refinements > 0) jsonSchema.refinements = refinements;
      if (/^(date|bigint|set|map)$/.test(type)) jsonSchema.format = type;
      const flags = checks
        .map(({ _zod }) => (_zod.def as { pattern?: RegExp }).pattern?.flags)
        .join('');
      if (flags) jsonSchema.flags = flags;
      if (markOf(zodSchema)) jsonSchema.personalOf = markOf(zodSchema);
    },
  });
  return shape;
}

/** Stands for what a schema accepts. One that JSON Schema cannot describe counts as never changing. */
export function fingerprintOfSchema(schema: z.ZodType): string {
  try {
    return fingerprintOf(shapeOf(schema));
  } catch {
    return '';
  }
}

/** The parts that both have, and that differ. */
export function changedParts(before: Hashes = {}, after: Hashes = {}): string[] {
  return Object.keys(after).filter((part) => part in before && before[part] !== after[part]);
}
