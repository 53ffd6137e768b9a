import { spawnSync } from 'node:child_process';
import { hasKafka } from '../stack/support/kafka.ts';

const lacks = (program: string) => spawnSync(program, ['--version']).error !== undefined;

/** What these measurements need and this machine lacks, as sentences. */
export function missingFor(names: readonly string[]): string[] {
  const needsAxon = names.some((name) => name.endsWith('-axon'));
  const needsKafka = names.some((name) => name.startsWith('kafka-'));
  const programs = new Set([
    'wrk',
    ...(needsAxon ? ['java', 'javac', 'mvn'] : []),
    ...(needsKafka ? ['java', 'openssl'] : []),
  ]);
  const missing = [...programs].filter(lacks).map((one) => `${one} is not on the PATH.`);
  if (needsKafka && !hasKafka()) missing.push('Kafka is missing. Run .ci/install-stack.');
  return missing;
}
