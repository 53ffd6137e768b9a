import { readFileSync } from 'node:fs';
import { createLogger } from '#telemetry/internal';
import { describe, expect, it } from 'vitest';
import { clientOf } from '../../support/http.ts';
import { startNode } from '../processors/fixtures/helpers.ts';
import { ledgerOf } from '../processors/fixtures/ledger.ts';

/** Each `[method, path]` under `/admin` that the port's OpenAPI document has. */
async function routesOf({ admin }) {
  const { paths } = (await admin.get('/docs/json')).body;
  return Object.entries(paths)
    .filter(([path]) => path.startsWith('/admin'))
    .flatMap(([path, methods]) => Object.keys(methods).map((method) => [method, path]));
}

describe('the admin port', () => {
  it('asks for the token on every admin route, and on no probe', async () => {
    const node = await startNode([ledgerOf()]);
    const routes = await routesOf(node);
    expect(routes).toContainEqual(['post', '/admin/processors/{name}/reset']);
    for (const headers of [{}, { authorization: `Bearer ${node.adminToken}x` }]) {
      const stranger = clientOf(node.adminUrl, headers);
      for (const [method, path] of [...routes, ['get', '/admin/unknown']]) {
        const answer = await stranger[method](
          path.replace('{name}', 'ledger').replace('{id}', '0'),
        );
        expect(answer, path).toMatchObject({ status: 401, body: { code: 'unauthenticated' } });
      }
    }
    for (const path of ['/health/live', '/health/ready', '/metrics']) {
      expect((await clientOf(node.adminUrl).get(path)).status).toBe(200);
    }
    expect((await node.admin.get('/admin/unknown')).body.code).toBe('not-found');
    expect((await node.api.get('/admin/processors')).status).toBe(404);
  });

  it('has every route in its page of the docs', async () => {
    const page = readFileSync('docs/reference/admin-api.md', 'utf8');
    const routes = (await routesOf(await startNode([]))).map(
      ([method, path]) =>
        `${method.toUpperCase()} ${path.replace('/admin', '').replace(/\{(\w+)\}/g, ':$1')}`,
    );
    expect(routes.filter((route) => !page.includes(`\`${route}\``))).toEqual([]);
  });

  it('logs each change, done or refused, and no read', async () => {
    const lines = [];
    const log = createLogger('test', 'info', { write: (line) => lines.push(JSON.parse(line)) });
    const { admin, adminToken } = await startNode([ledgerOf()], {}, { log });
    await admin.get('/admin/processors');
    await admin.post('/admin/processors/ledger/reset', { to: 'head' });
    await admin.delete('/admin/processors/ledger/dead-letters/1');
    expect(lines.filter(({ audit }) => audit)).toMatchObject([
      {
        action: 'POST /admin/processors/:name/reset',
        params: { name: 'ledger' },
        body: { to: 'head' },
        status: 200,
      },
      { action: 'DELETE /admin/processors/:name/dead-letters/:id', status: 404 },
    ]);
    expect(JSON.stringify(lines)).not.toContain(adminToken);
  });

  it('describes every component, without secrets', async () => {
    const { admin, adminToken, databaseUrl } = await startNode([ledgerOf()]);
    const { body } = await admin.get('/admin/describe');
    expect(body.processors.items).toMatchObject([
      {
        name: 'ledger',
        mode: 'streaming',
        components: [
          { name: 'ledger-tallies', kind: 'projection', deadLetters: { tries: 1 } },
          { name: 'ledger-journal', kind: 'handlers', events: ['Added'] },
        ],
      },
    ]);
    for (const secret of [adminToken, databaseUrl])
      expect(JSON.stringify(body)).not.toContain(secret);
  });

  it('lists sagas and scheduled messages, and knows of no others', async () => {
    const { admin } = await startNode([]);
    for (const path of ['/admin/sagas?type=x', '/admin/scheduled?stuck=true']) {
      expect((await admin.get(path)).body).toEqual({ items: [], next: null });
    }
    const unknown = `/admin/scheduled/${crypto.randomUUID()}`;
    expect((await admin.post(`${unknown}/retry`)).status).toBe(404);
    expect((await admin.delete(unknown)).status).toBe(404);
    expect((await admin.delete('/admin/scheduled/1')).status).toBe(400);
  });
});
