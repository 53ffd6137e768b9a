import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Admin } from '@platformatic/kafka';
import { spawnChild, type Child } from '../../support/child.ts';
import { freePort } from '../../support/ports.ts';
import { until } from '../../support/until.ts';
import { run } from './programs.ts';

/** Where .ci/install-stack puts it. */
const JARS = join(homedir(), '.cache/myelin/kafka/lib');
const JAVA = ['-Xmx512m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-cp', join(JARS, '*')];

export const SASL = { username: 'shop', password: 'a secret' };

/** One broker's process. */
export interface Broker {
  process: Child;
  /** Starts it again after it has been killed, and waits until it serves. */
  restart(): Promise<void>;
}

/** A running Kafka cluster, with every port on loopback. */
export interface Kafka {
  /** For `KAFKA_BROKERS`. */
  readonly address: string;
  /** The first broker's listeners for SASL over TLS and for mutual TLS, and the files that both ends use. */
  readonly secure: { sasl: string; mutual: string; certificate: string; key: string };
  readonly brokers: readonly Broker[];
  admin<T>(work: (admin: Admin) => Promise<T>): Promise<T>;
  /** Runs one of Kafka's own tools against it, with these lines as its input, and gives the output. */
  tool(main: string, args: string[], lines?: string[]): Promise<string>;
  stop(): Promise<void>;
}

export function hasKafka(): boolean {
  return existsSync(JARS);
}

/** Starts so many brokers. The first is the controller too. Topics get four partitions, on every broker. */
export async function startKafka(count = 1): Promise<Kafka> {
  if (!hasKafka()) throw new Error('Kafka is missing. Run .ci/install-stack.');
  const folder = await mkdtemp(join(tmpdir(), 'myelin-kafka-'));
  const free = async () => `127.0.0.1:${await freePort()}`;
  const [controller, sasl, mutual] = [await free(), await free(), await free()];
  const addresses = await Promise.all(Array.from({ length: count }, free));
  const [certificate, key, both] = ['cert', 'key', 'both'].map((name) =>
    join(folder, `${name}.pem`),
  );
  const request =
    'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=kafka -addext subjectAltName=IP:127.0.0.1';
  await run('openssl', [...request.split(' '), '-keyout', key, '-out', certificate]);
  await writeFile(both, [await readFile(key), await readFile(certificate)].join(''));
  const login = (module: string, options = '') =>
    `org.apache.kafka.common.security.${module} required ${options};`;
  const clusterId = `c${randomBytes(16).toString('base64url').slice(1)}`;

  async function admin<T>(work: (admin: Admin) => Promise<T>, address = addresses[0]): Promise<T> {
    const client = new Admin({ clientId: 'test', bootstrapBrokers: [address], retries: 0 });
    return work(client).finally(() => client.close());
  }

  async function startBroker(address: string, id: number): Promise<Broker> {
    const advertised = `PLAINTEXT://${address}${id === 0 ? `,SASL_SSL://${sasl},SSL://${mutual}` : ''}`;
    const properties = {
      'node.id': id,
      'process.roles': id === 0 ? 'broker,controller' : 'broker',
      listeners: advertised + (id === 0 ? `,CONTROLLER://${controller}` : ''),
      'advertised.listeners': advertised,
      'listener.security.protocol.map':
        'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL',
      'controller.listener.names': 'CONTROLLER',
      'controller.quorum.voters': `0@${controller}`,
      'log.dirs': join(folder, `data-${id}`),
      'num.partitions': 4,
      'default.replication.factor': count,
      'offsets.topic.replication.factor': 1,
      'offsets.topic.num.partitions': 1,
      'transaction.state.log.replication.factor': 1,
      'transaction.state.log.min.isr': 1,
      'transaction.state.log.num.partitions': 1,
      'group.initial.rebalance.delay.ms': 0,
      'ssl.keystore.type': 'PEM',
      'ssl.keystore.location': both,
      'ssl.truststore.type': 'PEM',
      'ssl.truststore.location': certificate,
      'listener.name.ssl.ssl.client.auth': 'required',
      'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-512',
      'listener.name.sasl_ssl.plain.sasl.jaas.config': login(
        'plain.PlainLoginModule',
        `user_${SASL.username}="${SASL.password}"`,
      ),
      'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config': login('scram.ScramLoginModule'),
    };
    const file = join(folder, `${id}.properties`);
    await writeFile(
      file,
      Object.entries(properties)
        .map(([name, value]) => `${name}=${value}\n`)
        .join(''),
    );
    const scram =
      id === 0
        ? ['--add-scram', `SCRAM-SHA-512=[name=${SASL.username},password=${SASL.password}]`]
        : [];
    await run('java', [
      ...JAVA,
      'kafka.tools.StorageTool',
      'format',
      '-t',
      clusterId,
      '-c',
      file,
      ...scram,
    ]);
    const broker: Broker = {
      process: undefined,
      async restart() {
        const child = (broker.process = spawnChild('java', [...JAVA, 'kafka.Kafka', file]));
        const serves = async () =>
          (await admin((it) => it.metadata({ topics: [] }), address)).brokers.has(id);
        await until(() => !child.running || serves(), { timeoutMs: 120_000 });
        if (!child.running) throw new Error(`Kafka did not start:\n${child.output}`);
      },
    };
    await broker.restart();
    return broker;
  }

  const brokers = await Promise.all(addresses.map(startBroker));
  return {
    address: addresses.join(),
    secure: { sasl, mutual, certificate, key },
    brokers,
    admin: (work) => admin(work),
    tool(main, args, lines = []) {
      const command = [...JAVA, main, '--bootstrap-server', addresses[0], ...args];
      const env = { INPUT: lines.join('\n') };
      return run('sh', ['-c', 'printf "%s\\n" "$INPUT" | java "$@"', 'sh', ...command], { env });
    },
    async stop() {
      for (const { process } of brokers) process.signal('SIGKILL');
      await Promise.all(brokers.map(({ process }) => process.exited));
      await rm(folder, { recursive: true, force: true });
    },
  };
}
