import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { FrameworkError } from '#messaging';
import { flag, matching, oneOf, parsed, parseSettings } from '#settings/internal';
import type { Environment } from '#settings';
import type { BaseOptions } from '@platformatic/kafka';
import { z } from 'zod';

const brokers = parsed('a list of addresses like kafka-1:9092, without a scheme', (text) => {
  const list = text.split(/[\s,]+/).filter(Boolean);
  const found = list.flatMap((item) => {
    const [, name, ipv6, port = 9092] =
      /^(?:([\w.-]+)|\[([\da-f:.]+)\])(?::(\d+))?$/i.exec(item) ?? [];
    const host = name ?? ipv6;
    return host && Number(port) > 0 && Number(port) < 65_536 ? { host, port: Number(port) } : [];
  });
  return found.length > 0 && found.length === list.length ? found : undefined;
});

const pemFile = parsed('the path of a PEM file that can be read', (path) => {
  try {
    const text = readFileSync(path, 'utf8');
    return text.includes('-----BEGIN ') ? text : undefined;
  } catch {
    return undefined;
  }
});

/**
 * Read only by a service that has public events or an inbox with a topic, so that any other may use
 * these names as its own. A test holds the docs and .env.example to this list.
 */
export const kafkaSettings = {
  KAFKA_BROKERS: brokers.optional().describe('Brokers, as `host:port`; unset uses no Kafka'),
  KAFKA_TOPIC_PREFIX: matching(/^[\w.-]{1,49}$/, 'up to 49 letters, digits, . - and _')
    .optional()
    .describe('Put before every topic, where environments share a cluster'),
  KAFKA_TLS: flag.optional().describe('Whether to use TLS; unset does if a TLS file is given'),
  KAFKA_TLS_CA_FILE: pemFile.optional().describe("Whom to trust, if not Node's own authorities"),
  KAFKA_TLS_CERT_FILE: pemFile.optional().describe("This client's certificate, for mutual TLS"),
  KAFKA_TLS_KEY_FILE: pemFile.optional().describe("That certificate's private key"),
  KAFKA_SASL_MECHANISM: oneOf('plain', 'scram-sha-256', 'scram-sha-512')
    .optional()
    .describe('`plain`, `scram-sha-256` or `scram-sha-512`'),
  KAFKA_SASL_USERNAME: z.string().optional().describe('The user for SASL'),
  KAFKA_SASL_PASSWORD: z
    .string()
    .optional()
    .meta({ secret: true })
    .describe("That user's password"),
};

/** How to reach Kafka. */
export interface KafkaOptions {
  readonly client: BaseOptions;
  readonly topicPrefix: string;
}

const TOGETHER = [
  ['KAFKA_SASL_MECHANISM', 'KAFKA_SASL_USERNAME', 'KAFKA_SASL_PASSWORD'],
  ['KAFKA_TLS_CERT_FILE', 'KAFKA_TLS_KEY_FILE'],
] as const;

/** Undefined unless `KAFKA_BROKERS` is set. Throws `invalid-settings`. */
export function kafkaOptionsOf(clientId: string, env: Environment): KafkaOptions | undefined {
  if (!env.KAFKA_BROKERS?.trim()) return undefined;
  const settings = parseSettings(env, kafkaSettings, { serving: false });
  const { KAFKA_TLS_CA_FILE: ca, KAFKA_TLS_CERT_FILE: cert, KAFKA_TLS_KEY_FILE: key } = settings;
  const { KAFKA_SASL_USERNAME: username, KAFKA_SASL_PASSWORD: password } = settings;
  const problems = TOGETHER.flatMap((names) => {
    const given = names.find((name) => settings[name]);
    return names.flatMap((name) =>
      given && !settings[name] ? `${name}: must be set with ${given}` : [],
    );
  });
  const hasFiles = Boolean(ca ?? cert);
  if (settings.KAFKA_TLS === false && hasFiles) {
    problems.push('KAFKA_TLS: is false, yet TLS files are given; remove one or the other');
  }
  if (problems.length > 0) {
    throw new FrameworkError(
      'invalid-settings',
      `Correct these settings:\n  ${problems.join('\n  ')}`,
    );
  }
  const bootstrapBrokers = settings.KAFKA_BROKERS ?? [];
  // Hosted clusters route by the server's name, which the client sends only if told to.
  const tlsServerName = !bootstrapBrokers.some(({ host }) => isIP(host));
  const mechanism = settings.KAFKA_SASL_MECHANISM?.toUpperCase() as 'PLAIN' | undefined;
  return {
    topicPrefix: settings.KAFKA_TOPIC_PREFIX ?? '',
    client: {
      clientId,
      bootstrapBrokers,
      ...((settings.KAFKA_TLS ?? hasFiles) && {
        tls: { ca, cert, key },
        ...(tlsServerName && { tlsServerName }),
      }),
      ...(mechanism && { sasl: { mechanism, username, password } }),
    },
  };
}
