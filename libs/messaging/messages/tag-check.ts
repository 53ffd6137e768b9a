import { FrameworkError } from '../errors/framework-error.ts';
import { nearMiss } from '../near-miss.ts';
import { samplesOf } from '../schemas/sample.ts';
import type { EventType } from './event.ts';

// An event's tags come from a function, so its keys can only be estimated: by calling it with a
// made-up payload, and by reading its source. A key is refused when that leaves no doubt, or when
// it is one slip of the finger away from a key that the events do have.

/** A function whose first act is to return an object literal. */
const RETURNS_LITERAL =
  /^(function\s*)?\w*\s*(\([^()]*\))?\s*(=>\s*\(\s*\{|(=>\s*)?\{\s*return\s*\{)/;
const COMPUTED_KEY = /[{,]\s*\[.*\]\s*:|\]\s*=[^=>]/;
const COMMENTS = /\/\*[^]*?\*\/|(?<=\s)\/\/.*/g;

interface Estimate {
  readonly keys: readonly string[];
  /** It can have no key that `mayHave` denies. Stored events of an earlier version might. */
  readonly isCertain: boolean;
  mayHave(key: string): boolean;
}

function estimateOf({ tagging, schema, version }: EventType): Estimate {
  if (!tagging) return { keys: [], isCertain: version === 1, mayHave: () => false };
  const source = tagging.toString().replace(COMMENTS, ' ');
  const isLiteral = RETURNS_LITERAL.test(source) && !source.includes('...');
  if (COMPUTED_KEY.test(source)) return { keys: [], isCertain: false, mayHave: () => true };
  let keys: string[] | undefined;
  try {
    keys = samplesOf(schema).flatMap((sample) => Object.keys(tagging(sample as never)));
  } catch {
    // The tag function threw on the made-up payload, so its keys cannot be found this way.
  }
  return {
    keys: keys ?? [],
    isCertain: isLiteral && keys !== undefined && version === 1,
    mayHave: (key) => keys?.includes(key) || (!(isLiteral && keys) && spells(source, key)),
  };
}

/** Whether a function's body has this word where a key could stand, not just as a field that it reads. */
function spells(source: string, key: string): boolean {
  const body = source.replace(/^(function\s*)?\w*\s*\([^()]*\)/, '');
  const word = key.replace(/\W/g, '\\$&');
  return new RegExp(
    `[{,]\\s*${word}\\s*[:,}]|['"\`]${word}['"\`]|\\.${word}\\s*\\S{0,2}=[^=]`,
  ).test(body);
}

/**
 * Throws if `reader` looks for a tag that none of its events has, and so would find nothing. It
 * looks for events with all the keys of any one of `alternatives`. With `hasMoreEvents`, only a
 * likely slip of the finger is refused.
 */
export function checkTagKeys(
  reader: string,
  alternatives: readonly (readonly string[])[],
  events: readonly EventType[],
  { hasMoreEvents = false } = {},
): void {
  const estimates = events.map(estimateOf);
  const isCarried = (key: string) => estimates.some((estimate) => estimate.mayHave(key));
  const findsSome = alternatives.some((keys) =>
    estimates.some((estimate) => keys.every((key) => estimate.mayHave(key))),
  );
  if (events.length === 0 || (findsSome && hasMoreEvents)) return;
  const isHopeless = !findsSome && !hasMoreEvents && estimates.every((one) => one.isCertain);
  const wanted = alternatives.flat();
  const carried = [...new Set(estimates.flatMap(({ keys }) => keys))];
  const unused = carried.filter((key) => !wanted.includes(key));
  for (const key of wanted.filter((one) => !isCarried(one))) {
    const meant = nearMiss(key, unused);
    if (!meant && !isHopeless) continue;
    const advice = meant
      ? `Did you mean "${meant}"?`
      : `Their tags are: ${carried.join(', ') || 'none'}.`;
    throw new FrameworkError(
      'invalid-definition',
      `${reader} looks for the tag "${key}", which is on none of ${events.map(({ name }) => name).join(', ')}. ${advice}`,
    );
  }
  if (!isHopeless) return;
  throw new FrameworkError(
    'invalid-definition',
    `${reader} looks for events with all the tags ${wanted.join(', ')}, and none has them together. For any of them, give a list.`,
  );
}

/** The same for a reader with one tag, which each of its events is meant to have. */
export function checkTagOfEach(reader: string, key: string, events: readonly EventType[]): void {
  checkTagKeys(reader, [[key]], events);
  // An event of a later version may have been stored with other tags.
  for (const event of events.filter(({ version }) => version === 1)) {
    checkTagKeys(reader, [[key]], [event], { hasMoreEvents: true });
  }
}
