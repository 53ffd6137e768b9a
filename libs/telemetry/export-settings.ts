import { FrameworkError } from '#messaging';

const EXPORTERS = ['otlp', 'zipkin', 'console', 'none'];
const PROTOCOLS = ['http/protobuf', 'http/json', 'grpc'];

/**
 * Whether the `OTEL_*` variables name somewhere to send spans. Throws for a value that the SDK
 * would silently replace, sending them elsewhere or nowhere.
 */
export function exportsSpans(env: NodeJS.ProcessEnv): boolean {
  const exporters = (env.OTEL_TRACES_EXPORTER?.trim() || 'otlp').split(/\s*,\s*/);
  for (const exporter of exporters) checkChoice('OTEL_TRACES_EXPORTER', exporter, EXPORTERS);
  if (exporters.includes('none')) return false;
  const endpoint = otlpSetting(env, 'ENDPOINT');
  if (!endpoint) return !exporters.includes('otlp');

  const protocol = otlpSetting(env, 'PROTOCOL');
  if (protocol) checkChoice(protocol.name, protocol.value, PROTOCOLS);
  const isUrl = /^https?:\/\//i.test(endpoint.value) && URL.canParse(endpoint.value);
  if (!isUrl && protocol?.value !== 'grpc') {
    throw invalid(endpoint.name, 'an http or https URL, such as http://localhost:4318');
  }
  return true;
}

/** The variable for traces wins over the one for all signals. */
function otlpSetting(env: NodeJS.ProcessEnv, suffix: string) {
  return [`OTEL_EXPORTER_OTLP_TRACES_${suffix}`, `OTEL_EXPORTER_OTLP_${suffix}`]
    .map((name) => ({ name, value: env[name]?.trim() ?? '' }))
    .find(({ value }) => value !== '');
}

function checkChoice(name: string, value: string, choices: readonly string[]): void {
  if (!choices.includes(value)) throw invalid(name, `one of ${choices.join(', ')}`);
}

function invalid(name: string, expected: string): FrameworkError {
  return new FrameworkError('invalid-settings', `${name} must be ${expected}.`);
}
