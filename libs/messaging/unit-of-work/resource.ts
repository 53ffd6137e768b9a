import { checkOptions } from '../options.ts';

/** The typed key of something that a unit of work holds. */
export interface Resource<Value> {
  readonly name: string;
  /** Whether a nested unit sees its parent's. */
  readonly inherited: boolean;
  /** Carries the type only. */
  readonly value?: Value;
}

/** Declares something that a unit of work can hold. A nested unit inherits it unless told not to. */
export function defineResource<Value>(
  name: string,
  options: { inherited?: boolean } = {},
): Resource<Value> {
  checkOptions(name, options, ['inherited']);
  return Object.freeze({ name, inherited: options.inherited ?? true });
}
