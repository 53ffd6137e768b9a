import Fastify from 'fastify';
import pg from 'pg';

export const { DATABASE_URL, DATABASE_POOL_SIZE, PORT } = process.env;

export const pool = new pg.Pool({
  connectionString: DATABASE_URL,
  max: Number(DATABASE_POOL_SIZE),
});

const body = {
  type: 'object',
  required: ['amount'],
  properties: { amount: { type: 'integer', minimum: 1 } },
};

/** Serves the routes of the bank that the benchmark loads. */
export async function serve({ open, deposit, read }) {
  const app = Fastify();
  app.get('/health/ready', () => ({}));
  app.post('/accounts', async (request, reply) => reply.code(201).send(await open(request.body)));
  app.post('/accounts/:id/deposits', { schema: { body } }, (request) =>
    deposit(request.params.id, request.body.amount),
  );
  if (read) app.get('/accounts/:id', (request) => read(request.params.id));
  await app.listen({ host: '127.0.0.1', port: Number(PORT) });
}
