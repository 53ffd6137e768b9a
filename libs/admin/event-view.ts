import { metadataOf, type EventRecord, type EventStore } from '#event-store/internal';
import { messageOf, type Metadata } from '#messaging/internal';

/** An event as it is stored, for an operator. */
export interface EventView {
  readonly position: number;
  readonly id: string;
  readonly type: string;
  readonly version: number;
  readonly tags: readonly string[];
  readonly payload: unknown;
  readonly metadata: Metadata;
  readonly at: string;
  /** What upcasters make of it today, if any applies. */
  readonly upcast?: readonly { type: string; version: number; payload: unknown }[];
  /** Why its payload cannot be shown or upcast. */
  readonly unreadable?: string;
}

export function viewOf(record: EventRecord, { decoder, upcasters }: EventStore): EventView {
  const { position, id, name: type, version, tags, time: at } = record;
  const view = { position, id, type, version, tags, at, metadata: metadataOf(record) };
  let payload: unknown = null;
  try {
    payload = decoder.jsonOf(record);
    if (!upcasters.applies(record)) return { ...view, payload };
    const parts = upcasters.upcast({ name: type, version, payload });
    return {
      ...view,
      payload,
      upcast: parts.map(({ name, ...part }) => ({ type: name, ...part })),
    };
  } catch (error) {
    return { ...view, payload, unreadable: messageOf(error) };
  }
}
