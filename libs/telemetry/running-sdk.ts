import { trace, type ProxyTracerProvider } from '@opentelemetry/api';
import type { resources, tracing } from '@opentelemetry/sdk-node';

// The SDK offers no way to change a provider once it is made, so this file reaches into one. Where a
// later version has other fields, it leaves the provider as it is.
interface Provider {
  readonly _resource?: resources.Resource;
  readonly _activeSpanProcessor?: { readonly _spanProcessors?: tracing.SpanProcessor[] };
  shutdown?(): Promise<void>;
}

/** An SDK that has been started, such as by `--import`. */
export interface RunningSdk {
  /** Gives it this `service.name`, unless it has been told one. */
  nameIfUnknown(name: string): void;
  addSpanProcessor(processor: tracing.SpanProcessor): void;
  shutdown(): Promise<void>;
}

/** The process's SDK, if it has one that makes spans. */
export function runningSdk(): RunningSdk | undefined {
  const proxy = trace.getTracerProvider() as ProxyTracerProvider;
  if (!proxy.getDelegateTracer('myelin')) return undefined;
  const provider = proxy.getDelegate() as Provider;
  return {
    nameIfUnknown(name) {
      const resource = provider._resource;
      // Those that a detector has yet to find are promises. The first that has a value counts.
      const entries = resource?.getRawAttributes() ?? [];
      const known = entries.find(([key, value]) => key === 'service.name' && isText(value));
      if (!resource || !known || !(known[1] as string).startsWith('unknown_service')) return;
      known[1] = name;
      if (!resource.asyncAttributesPending) resource.attributes['service.name'] = name;
    },
    addSpanProcessor(processor) {
      const processors = provider._activeSpanProcessor?._spanProcessors;
      if (processors) processors.push(processor);
      else console.warn('This OpenTelemetry SDK cannot pass spans to the console.');
    },
    shutdown: async () => await provider.shutdown?.(),
  };
}

const isText = (value: unknown) => typeof value === 'string';
