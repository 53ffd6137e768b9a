import { createHash } from 'node:crypto';
import { handle } from '#commands';
import type { HttpPlugin } from '#http';
import { defineClient, defineCommand, defineEvent, FrameworkError } from '#messaging';
import multipart from '@fastify/multipart';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startIssuer } from '../support/issuer.ts';
import { startTestService } from '../support/service.ts';

const schema = z.object({ claimId: z.string(), name: z.string(), sha256: z.string() });
const ReceiptAttached = defineEvent('ReceiptAttached', { schema });
const AttachReceipt = defineCommand('AttachReceipt', { schema });
const attachReceipt = handle(AttachReceipt, (receipt, { append }) =>
  append(ReceiptAttached(receipt)),
);

const Files = defineClient<{ set(key: string, bytes: Buffer): unknown }>('files');

const http: HttpPlugin = async (app, { contextOf }) => {
  await app.register(multipart, { limits: { files: 1, fileSize: 5_000_000 } });

  app.post<{ Params: { claimId: string } }>(
    '/claims/:claimId/receipts',
    { config: { scope: 'claims:write' } },
    async (request, reply) => {
      const { client, send } = contextOf(request);
      const file = await request.file();
      if (!file) throw new FrameworkError('invalid-request', 'Send a file.');
      const bytes = await file.toBuffer();
      const sha256 = createHash('sha256').update(bytes).digest('hex');
      await client(Files).set(sha256, bytes);
      await send(AttachReceipt({ claimId: request.params.claimId, name: file.filename, sha256 }));
      return reply.code(201).send({ sha256 });
    },
  );
};

it('stores an upload of the caller, and refuses strangers and large files', async () => {
  const [issuer, files] = [await startIssuer(), new Map()];
  const { url, store } = await startTestService(
    { commands: [attachReceipt], http },
    { env: issuer.env, clients: [Files.standIn(files)] },
  );
  const upload = (size, headers) => {
    const body = new FormData();
    body.set('receipt', new Blob([Buffer.alloc(size, 7)]), 'taxi.pdf');
    return fetch(`${url}/claims/c1/receipts`, { method: 'POST', body, headers });
  };
  const allowed = await issuer.as('u1', { scope: 'claims:write' });
  expect((await upload(10, {})).status).toBe(401);
  expect((await upload(10, await issuer.as('u1'))).status).toBe(403);
  expect(await (await upload(5_000_001, allowed)).json()).toMatchObject({
    status: 413,
    code: 'too-large',
  });
  expect(files.size).toBe(0);

  const answer = await upload(2_000_000, allowed);
  const { sha256 } = await answer.json();
  expect(files.get(sha256).equals(Buffer.alloc(2_000_000, 7))).toBe(true);
  const { records } = await store.read({ criteria: [{ types: ['ReceiptAttached'], tags: [] }] });
  expect(
    records.map(({ content, metadata }) => [JSON.parse(content), JSON.parse(metadata)]),
  ).toMatchObject([
    [
      { claimId: 'c1', name: 'taxi.pdf', sha256 },
      { principal: 'u1', traceparent: expect.stringContaining(answer.headers.get('trace-id')) },
    ],
  ]);
});
