import { createHash } from 'node:crypto';
import type { Policy } from '#http';
import type { Principal } from '#messaging';
import { Id } from '../values.ts';

const DERIVED = /^sub-[\w-]{43}$/;

/** A caller's customer id: the token's subject or, if that cannot be an id, one derived from it. */
export function customerIdOf({ subject }: Principal): string {
  if (Id.safeParse(subject).success && !DERIVED.test(subject)) return subject;
  return `sub-${createHash('sha256').update(subject).digest('base64url')}`;
}

export const isCustomer: Policy<{ customerId: string }> = (caller, { customerId }) =>
  customerIdOf(caller) === customerId;
