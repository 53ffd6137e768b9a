import { writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { clientOf } from '../../support/http.ts';
import { freePort } from '../../support/ports.ts';
import { serve } from './programs.ts';

/** Where .ci/install-stack builds it. */
const JAEGER = join(homedir(), '.cache/myelin/jaeger-build/jaeger');

/** A span as Jaeger's query API gives it. */
export interface JaegerSpan {
  readonly spanID: string;
  readonly operationName: string;
  /** The name of the service that made it. */
  readonly service: string;
  readonly references: { refType: 'CHILD_OF' | 'FOLLOWS_FROM'; traceID: string; spanID: string }[];
  readonly tags: { key: string; value: unknown }[];
}

/** A running Jaeger, which keeps traces in memory. */
export interface Jaeger {
  readonly otlpUrl: string;
  /** The spans of a trace; none if it has no such trace. */
  trace(id: string): Promise<JaegerSpan[]>;
  stop(): Promise<unknown>;
}

/** Starts Jaeger with every port on loopback, and its configuration in `folder`. */
export async function startJaeger(folder: string): Promise<Jaeger> {
  const listener = async () => ({ endpoint: `127.0.0.1:${await freePort()}` });
  const [otlp, http, grpc] = [await listener(), await listener(), await listener()];
  const file = join(folder, 'jaeger.yml');
  const configuration = {
    receivers: { otlp: { protocols: { http: otlp } } },
    exporters: { jaeger_storage_exporter: { trace_storage: 'store' } },
    extensions: {
      jaeger_storage: { backends: { store: { memory: { max_traces: 100_000 } } } },
      jaeger_query: { storage: { traces: 'store' }, http, grpc },
    },
    service: {
      extensions: ['jaeger_storage', 'jaeger_query'],
      pipelines: { traces: { receivers: ['otlp'], exporters: ['jaeger_storage_exporter'] } },
      // Its own metrics would listen on a fixed port.
      telemetry: { metrics: { level: 'none' } },
    },
  };
  await writeFile(file, stringify(configuration));
  const [url, otlpUrl] = [`http://${http.endpoint}`, `http://${otlp.endpoint}`];
  const child = await serve(JAEGER, ['--config', file], {
    readyUrl: `${url}/api/services`,
    // Or it would trace its own queries, to a fixed port.
    env: { OTEL_TRACES_SAMPLER: 'always_off', OTEL_EXPORTER_OTLP_ENDPOINT: otlpUrl },
  });
  return {
    otlpUrl,
    async trace(id) {
      const { spans = [], processes } =
        (await clientOf(url).get(`/api/traces/${id}`)).body.data?.[0] ?? {};
      return spans.map((span) => ({ ...span, service: processes[span.processID].serviceName }));
    },
    stop: () => child.stop(),
  };
}
