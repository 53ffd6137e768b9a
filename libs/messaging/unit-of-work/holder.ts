import { defineResource, type Resource } from './resource.ts';
import type { UnitOfWork } from './unit-of-work.ts';

/**
 * Whose share of the pool an outermost unit of work uses, if that is not its message's. A processor
 * sets it, because it is one holder whatever events it handles.
 */
export const holder: Resource<string> = defineResource('holder');

export function holderOf({ root }: UnitOfWork): string {
  return root.get(holder) ?? root.message.name;
}
