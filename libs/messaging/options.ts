import { FrameworkError } from './errors/framework-error.ts';
import { nearMiss } from './near-miss.ts';

/** Makes it a compile error to leave an option out of its list. */
type Complete<Options, Key> = [Exclude<keyof Options, Key>] extends [never]
  ? unknown
  : { readonly missing: Exclude<keyof Options, Key> };

/** Refuses a value that is none of an option's choices. */
export function checkChoice(
  subject: string,
  key: string,
  value: unknown,
  choices: readonly string[],
): void {
  if (value === undefined || choices.includes(value as string)) return;
  const message = `${subject} has ${JSON.stringify(value)} for \`${key}\`. It takes ${choices.join(', ')}.`;
  throw new FrameworkError('invalid-definition', message);
}

/**
 * Refuses a key that is no option, since it would be ignored unseen. The compiler finds one only in
 * a literal. `tolerated` are the keys of related options, which a shared object may bring along.
 */
export function checkOptions<Options extends object, const Key extends string>(
  subject: string,
  options: Options | undefined,
  keys: readonly Key[] & Complete<Options, NoInfer<Key>>,
  tolerated: readonly string[] = [],
): void {
  // A module or an instance of a class has other members for good reasons.
  if (!options || Object.getPrototypeOf(options) !== Object.prototype) return;
  for (const key in options) {
    if ((keys as readonly string[]).includes(key) || tolerated.includes(key)) continue;
    const meant = nearMiss(key, keys);
    const advice = meant ? `Did you mean "${meant}"?` : `It takes ${keys.join(', ')}.`;
    throw new FrameworkError('invalid-definition', `${subject} has no option "${key}". ${advice}`);
  }
}

/** Throws `invalid-definition` unless each of these options is a whole number, `least` or more. */
export function checkWhole(owner: string, options: Record<string, number>, least = 1): void {
  for (const [name, value] of Object.entries(options)) {
    if (Number.isSafeInteger(value) && value >= least) continue;
    const message = `The ${name} of ${owner} must be a whole number, ${least} or more, not ${value}.`;
    throw new FrameworkError('invalid-definition', message);
  }
}
