import { FrameworkError } from '#messaging';

/** Throws `invalid-definition` unless each of these options is a whole number, `least` or more. */
export function checkWhole(owner: string, options: Record<string, number>, least = 1): void {
  for (const [name, value] of Object.entries(options)) {
    if (Number.isSafeInteger(value) && value >= least) continue;
    const message = `The ${name} of ${owner} must be a whole number, ${least} or more, not ${value}.`;
    throw new FrameworkError('invalid-definition', message);
  }
}
