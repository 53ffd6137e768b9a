// The JSON of the admin API's traces.

export type Attributes = Readonly<Record<string, unknown>>;

export interface TraceSummary {
  readonly traceId: string;
  readonly name: string;
  readonly startedAt: string;
  readonly durationMs: number;
  readonly status: 'ok' | 'error';
  readonly spanCount: number;
}

export interface Span {
  readonly spanId: string;
  readonly parentSpanId: string | null;
  readonly name: string;
  readonly kind: string;
  readonly startMs: number;
  readonly durationMs: number;
  readonly status: 'ok' | 'error';
  readonly attributes: Attributes;
  readonly events: readonly { readonly name: string; readonly attributes: Attributes }[];
  readonly links: readonly { readonly traceId: string; readonly spanId: string }[];
}

export interface LogLine {
  readonly at: string;
  readonly level?: string;
  readonly spanId?: string;
  readonly text?: unknown;
  readonly fields: Attributes & { readonly err?: { readonly message?: unknown } | null };
}

export interface Trace extends TraceSummary {
  readonly spans: readonly Span[];
  readonly logs: readonly LogLine[];
  readonly linkedFrom: readonly { traceId: string; spanId: string; name: string }[];
  readonly dropped: number;
}
