import { FrameworkError } from '#messaging';

type Env = NodeJS.ProcessEnv;

const OTLP = 'OTEL_EXPORTER_OTLP';
const SIGNALS = ['TRACES', 'METRICS', 'LOGS'] as const;
const SAMPLERS = ['always_on', 'always_off', 'traceidratio'];

const ofEachSignal = (suffix: string, choices: string[]) =>
  ['', ...SIGNALS.map((signal) => `${signal}_`)].map(
    (prefix) => [`${OTLP}_${prefix}${suffix}`, choices] as const,
  );

/** The variables whose values come from a list. */
const CHOICES = new Map<string, string[]>([
  ['OTEL_TRACES_EXPORTER', ['otlp', 'zipkin', 'console', 'none']],
  ['OTEL_METRICS_EXPORTER', ['otlp', 'prometheus', 'console', 'none']],
  ['OTEL_LOGS_EXPORTER', ['otlp', 'console', 'none']],
  ['OTEL_PROPAGATORS', ['tracecontext', 'baggage', 'b3', 'b3multi', 'jaeger', 'none']],
  ['OTEL_TRACES_SAMPLER', [...SAMPLERS, ...SAMPLERS.map((name) => `parentbased_${name}`)]],
  ...ofEachSignal('PROTOCOL', ['http/protobuf', 'http/json', 'grpc']),
  ...ofEachSignal('COMPRESSION', ['gzip', 'none']),
]);

/**
 * Makes `env` say what the specification means by it, which the SDK does not: a choice counts in any
 * letter case, and one that is unknown is ignored with a warning. Gives the warnings.
 */
export function normaliseChoices(env: Env): string[] {
  const warnings: string[] = [];
  for (const [name, choices] of CHOICES) {
    const given = env[name]?.toLowerCase().match(/[^,\s]+/g) ?? ([] as string[]);
    const known = given.filter((choice) => choices.includes(choice));
    if (known.length < given.length)
      warnings.push(`${name} has a value that is ignored. It takes ${choices.join(', ')}.`);
    if (known.length === 0) Reflect.deleteProperty(env, name);
    else env[name] = known.includes('none') ? 'none' : known.join();
  }
  return warnings;
}

/**
 * Which signals are sent out. Each is, if its exporter is named; traces also if an endpoint is.
 * Throws for an endpoint that the SDK would silently replace, sending them elsewhere.
 */
export function exportedSignals(env: Env): { traces: boolean; metrics: boolean; logs: boolean } {
  const [traces = false, metrics = false, logs = false] = SIGNALS.map((signal) => {
    const endpoint = otlpSetting(env, signal, 'ENDPOINT');
    const isImplied = endpoint && (signal === 'TRACES' || endpoint.name.includes(signal));
    const exporters = env[`OTEL_${signal}_EXPORTER`] ?? (isImplied ? 'otlp' : 'none');
    const isHttp = otlpSetting(env, signal, 'PROTOCOL')?.value !== 'grpc';
    if (endpoint && exporters.includes('otlp') && isHttp) checkUrl(endpoint);
    return exporters !== 'none';
  });
  return { traces, metrics, logs };
}

/** The variable for one signal wins over the one for all. */
function otlpSetting(env: Env, signal: string, suffix: string) {
  return [`${OTLP}_${signal}_${suffix}`, `${OTLP}_${suffix}`]
    .map((name) => ({ name, value: env[name]?.trim() ?? '' }))
    .find(({ value }) => value !== '');
}

function checkUrl({ name, value }: { name: string; value: string }): void {
  if (/^https?:\/\//i.test(value) && URL.canParse(value)) return;
  const message = `${name} must be an http or https URL, such as http://localhost:4318.`;
  throw new FrameworkError('invalid-settings', message);
}
