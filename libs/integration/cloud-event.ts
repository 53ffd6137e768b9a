/** The content type of one CloudEvent, with its attributes and data in one JSON object. */
export const STRUCTURED = 'application/cloudevents+json';

/** The content type of a JSON array of those. */
export const BATCH = 'application/cloudevents-batch+json';

/** The most characters of an id, a source, a type or a subject. */
export const LONGEST_ATTRIBUTE = 1024;

/** An event's name and version. */
export interface Versioned {
  readonly name: string;
  readonly version: number;
}

/** A CloudEvent's `type`, such as `bank.MoneyDeposited.v1`. */
export function typeOf({ name, version }: Versioned): string {
  return `${name}.v${version}`;
}

/** What a CloudEvent's `type` stands for. One that names no version is version 1. */
export function parseType(type: string): Versioned {
  const suffix = /\.v([1-9]\d{0,8})$/.exec(type);
  return { name: type.slice(0, suffix?.index), version: Number(suffix?.[1] ?? 1) };
}
