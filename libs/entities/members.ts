import type { Event } from '#messaging';
import type { Evolution } from './evolution.ts';
import { DELETED, type Life } from './model.ts';

/** A child, and the field of its parent's state that holds it, or a list of its kind. */
export interface Member {
  readonly field: string;
  readonly many: boolean;
  readonly child: {
    readonly name: string;
    readonly key: string | undefined;
    readonly evolution: Evolution;
  };
}

type Fields = Readonly<Record<string, unknown>>;

/** The child that a payload is addressed to, if the parent has it. */
export function childIn(parent: unknown, member: Member, payload: unknown): unknown {
  const held = (parent as Fields)[member.field];
  const children = member.many ? ((held ?? []) as unknown[]) : [held];
  return children.find((child) => child !== undefined && addresses(payload, child, member));
}

/** The parent after its child has had an event. */
export function evolveMember(parent: unknown, member: Member, event: Event): Life {
  const { field, many, child } = member;
  const keyed = child.key === undefined || (event.payload as Fields | null)?.[child.key] != null;
  if (!keyed || child.evolution.rules.lookUp(event.name).length === 0) return parent;
  const before = childIn(parent, member, event.payload);
  const after = child.evolution.apply(before, event);
  if (after === before) return parent;
  const kept = after === DELETED ? [] : [after];
  if (!many) return { ...(parent as Fields), [field]: kept[0] };
  const siblings = ((parent as Fields)[field] ?? []) as unknown[];
  const children =
    before === undefined
      ? [...siblings, ...kept]
      : siblings.flatMap((sibling) => (sibling === before ? kept : [sibling]));
  return { ...(parent as Fields), [field]: children };
}

function addresses(payload: unknown, child: unknown, { child: { key } }: Member): boolean {
  return key === undefined || (child as Fields)[key] === (payload as Fields)[key];
}
