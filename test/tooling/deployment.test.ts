import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { parseSettings } from '#settings/internal';
import { ROOT } from '../support/child.ts';

const read = (path: string): string => readFileSync(join(ROOT, path), 'utf8');
const imageEnv = Object.fromEntries(
  /^ENV (.*)$/m
    .exec(read('Dockerfile'))![1]!
    .split(' ')
    .map((pair) => pair.split('=')),
);

describe('docker-compose.yml', () => {
  const { services } = parse(read('docker-compose.yml'));

  it('publishes on loopback only, and nothing from the service that scales', () => {
    const ports = Object.values<{ ports?: string[] }>(services).flatMap(({ ports = [] }) => ports);
    expect(ports).toContain('127.0.0.1:3000:3000');
    expect(ports.filter((port) => !port.startsWith('127.0.0.1:'))).toEqual([]);
    expect(services.service.ports).toBeUndefined();
  });

  it('gives the image settings that it accepts, and time to shut down', () => {
    const settings = parseSettings({ ...imageEnv, ...services.service.environment });
    expect(settings).toMatchObject({ NODE_ENV: 'production', HOST: '0.0.0.0' });
    const graceMs = parseInt(services.service.stop_grace_period) * 1000;
    expect(graceMs).toBeGreaterThan(settings.SHUTDOWN_TIMEOUT_MS);
  });
});

describe('deploy/kubernetes.yaml', () => {
  const documents = parseAllDocuments(read('deploy/kubernetes.yaml')).map((item) => item.toJS());
  const { ConfigMap, Deployment, Job } = Object.fromEntries(
    documents.map((item) => [item.kind, item]),
  );
  const pod = Deployment.spec.template.spec;
  const [container] = pod.containers;

  it('gives the image settings that it accepts, its ports, and time to shut down', () => {
    const secret = { DATABASE_URL: 'postgres://db/shop', ADMIN_TOKEN: 'token' };
    const settings = parseSettings({ ...imageEnv, ...ConfigMap.data, ...secret });
    expect(container.ports).toEqual([
      { name: 'http', containerPort: settings.PORT },
      { name: 'admin', containerPort: settings.ADMIN_PORT },
    ]);
    const seconds = pod.terminationGracePeriodSeconds - container.lifecycle.preStop.sleep.seconds;
    expect(seconds * 1000).toBeGreaterThan(settings.SHUTDOWN_TIMEOUT_MS);
  });

  it('migrates with the image that it serves', () => {
    expect(Job.spec.template.spec.containers).toMatchObject([
      { image: container.image, args: ['migrate'] },
    ]);
  });
});
