import { context, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { logs, type LogAttributes, type SeverityNumber } from '@opentelemetry/api-logs';
import { levels } from 'pino';
import type { Tracing } from './tracing.ts';

interface Line extends LogAttributes {
  readonly msg?: string;
  readonly trace_id?: string;
}

/** Pino's own fields come first. A caller's may have the same names. */
const START = /^\{"level":(\d+),"time":(\d+)/;

/** What takes each JSON line of the log to the console's traces and to OTLP, if either wants them. */
export function logSinkOf({ recent, exportsLogs }: Tracing): ((json: string) => void) | undefined {
  if (!recent && !exportsLogs) return undefined;
  const logger = exportsLogs ? logs.getLogger('myelin') : undefined;
  return (json) => {
    const [start = '', ...numbers] = START.exec(json) ?? [];
    const [level = 0, time = 0] = numbers.map(Number);
    const {
      msg,
      trace_id,
      pid: _,
      hostname: __,
      ...fields
    } = JSON.parse(`{${json.slice(start.length + 1)}`) as Line;
    const active = trace.getActiveSpan();
    // A span that has ended may linger in the context of unrelated work.
    const traceId = trace_id ?? (active?.isRecording() ? active.spanContext().traceId : undefined);
    const span = active?.spanContext().traceId === traceId ? active?.spanContext() : undefined;
    const severityText = levels.labels[level];
    if (typeof traceId === 'string') {
      const at = new Date(time).toISOString();
      recent?.addLog(traceId, { at, level: severityText, spanId: span?.spanId, text: msg, fields });
    }
    logger?.emit({
      timestamp: time,
      severityText,
      severityNumber: severityOf(level),
      body: msg,
      // A record can name its trace only together with a span.
      attributes: span ? fields : { ...fields, trace_id },
      context: span ? context.active() : ROOT_CONTEXT,
    });
  };
}

/** Pino counts 10, 20, … from `trace`, and OpenTelemetry 1, 5, …. */
function severityOf(level: number): SeverityNumber {
  return (level / 10) * 4 - 3;
}
