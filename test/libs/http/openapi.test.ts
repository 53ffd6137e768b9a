import { handle } from '#commands';
import { route } from '#http';
import { codecs, defineCommand, defineQuery, defineRejection } from '#messaging';
import { answer } from '#queries';
import openapiTS, { astToString } from 'openapi-typescript';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { validated } from '../../support/openapi.ts';
import { startTestService } from '../../support/service.ts';
import { startNotes } from './fixtures/notes.ts';

const schemaOf = ({ content }) => Object.values(content)[0].schema;

it('describes bodies, parameters, results and rejections, as they travel', async () => {
  const { api } = await startNotes();
  expect((await api.get('/docs')).body).toContain('swagger-ui');
  const document = (await api.get('/docs/json')).body;
  expect(Object.keys(document.components.schemas).sort()).toEqual([
    'ClosedProblem',
    'EchoResult',
    'Problem',
    'TakenProblem',
    'WriteRequest',
    'WriteResult',
  ]);
  const { paths } = await validated(document);
  const { post, put, get, delete: remove } = paths['/notes/{id}'];
  expect([post, put, get].map(({ operationId }) => operationId)).toEqual([
    'Write',
    'Write2',
    'Echo',
  ]);
  expect(Object.keys(schemaOf(post.requestBody).properties)).toEqual(['text', 'data']);
  expect(post.parameters.map(({ name }) => name)).toEqual(['id', 'If-Match', 'Idempotency-Key']);
  expect(Object.keys(post.responses)).toEqual(['201', '409', '422', 'default']);
  expect(Object.keys(post.responses[201].headers)).toEqual(['Event-Position', 'ETag', 'Location']);
  const [closed, general] = schemaOf(post.responses[422]).oneOf;
  expect(closed.properties.code.enum).toEqual(['closed']);
  expect(general.properties.code.enum).toContain('idempotency-key-reused');
  expect(closed.properties.details.properties).toMatchObject({
    since: { type: 'string', format: 'date' },
    pages: { type: 'string' },
  });
  expect(Object.keys(get.responses[200].content)).toEqual(['application/json']);
  expect(Object.keys(get.responses[200]['x-streams'])).toEqual(['text/event-stream']);
  expect(remove.responses[204].content).toBeUndefined();
  expect(paths['/notes/{id}/review'].post.responses[202].content).toBeUndefined();
});

const Tree = z.object({
  name: z.string().default(''),
  get children() {
    return z.array(Tree);
  },
});
const Chain = z.lazy(() => z.object({ next: Chain.nullable() }));

const Nest = z.object({
  get nests() {
    return z.array(Nest.and(z.object({ depth: z.int() })));
  },
});

const awkward = {
  nest: Nest,
  tree: Tree,
  chain: Chain,
  json: z.json(),
  named: z.object({ cents: z.int().default(0) }).meta({ id: 'Money / cents' }),
  tuple: z.tuple([z.string(), z.int()], z.boolean()),
  record: z.record(z.enum(['a', 'b']), z.number()),
  union: z.discriminatedUnion('is', [
    z.object({ is: z.literal(1) }),
    z.object({ is: z.literal('two') }),
  ]),
  both: z.intersection(z.object({ a: z.null() }), z.object({ b: z.unknown() })),
  template: z.templateLiteral(['n', z.int()]),
  date: codecs.date.nullish(),
  coerced: z.coerce.date(),
  big: codecs.bigint.default(5n),
  coercedBig: z.coerce.bigint().min(1n).default(5n),
  caught: z.int().catch(0),
  branded: z.uuid().brand(),
  flag: z.stringbool(),
  example: z.string().meta({ examples: ['a'], deprecated: true }),
};

it('is valid, and can be made into types, for every kind of schema', async () => {
  const feature = { commands: [], queries: [], routes: [] };
  for (const [name, field] of Object.entries(awkward)) {
    const schema = z.object({ id: z.string(), field });
    const rejects = [defineRejection('not-found', { message: '', details: field, conflict: true })];
    const Put = defineCommand(`Put.${name}`, { schema, result: field, rejects });
    const Get = defineQuery(`Get.${name}`, { schema, result: field });
    feature.commands.push(handle(Put, () => undefined));
    feature.queries.push(answer(Get, () => undefined));
    feature.routes.push(
      route.command(`PUT /${name}/:id`, Put),
      route.list(`GET /${name}/:id`, Get),
    );
  }
  const { api } = await startTestService(feature);
  const document = (await api.get('/docs/json')).body;
  const { paths } = await validated(document);
  const answered = (name) => schemaOf(paths[`/${name}/{id}`].put.responses[200]);
  const sent = (name) => schemaOf(paths[`/${name}/{id}`].put.requestBody).properties.field;
  expect(answered('tree').properties.children.items.required).toEqual(['name', 'children']);
  expect(sent('tree').properties.children.items.required).toEqual(['children']);
  expect([answered('named').required, sent('named').required]).toEqual([['cents'], undefined]);
  expect([answered('coerced'), answered('coercedBig')]).toMatchObject([
    { type: 'string', format: 'date-time' },
    { type: 'string' },
  ]);
  expect(astToString(await openapiTS(document))).toContain('"Put.tree"');
});

it('gives each number the format that holds it', async () => {
  const result = z.object({
    any: z.int(),
    unsigned: z.uint32(),
    small: z.int().min(0).max(5),
    maybe: z.int().optional(),
    real: z.number(),
  });
  const Get = defineQuery('Get', { schema: z.object({}), result });
  const { api } = await startTestService({
    queries: [answer(Get, () => ({}))],
    routes: [route.query('GET /', Get)],
  });
  const { properties, required } = (await api.get('/docs/json')).body.components.schemas.GetResult;
  expect(Object.values(properties).map(({ format }) => format)).toEqual([
    'int64',
    'int64',
    'int32',
    'int64',
    'double',
  ]);
  expect(required).toEqual(['any', 'unsigned', 'small', 'real']);
});

it('serves and describes a union whose id is in the path, under one name for each parameter', async () => {
  const Seat = z.int().meta({ id: 'Seat' });
  const options = ['card', 'cash'].map((by) => z.object({ seat: Seat, by: z.literal(by) }));
  const Pay = defineCommand('Pay', {
    schema: z.discriminatedUnion('by', options),
    result: z.int(),
  });
  const Free = defineCommand('Free', { schema: z.object({ number: Seat }) });
  const { api } = await startTestService({
    commands: [handle(Pay, ({ seat }) => seat), handle(Free, () => undefined)],
    routes: [route.command('POST /seats/:seat', Pay), route.command('DELETE /seats/:number', Free)],
  });
  expect((await api.post('/seats/7', { by: 'cash' })).body).toBe(7);
  const { paths } = await validated((await api.get('/docs/json')).body);
  expect(Object.keys(paths)).toEqual(['/seats/{seat}']);
  const { post, delete: remove } = paths['/seats/{seat}'];
  expect(remove.parameters[0].name).toBe('seat');
  expect(schemaOf(post.requestBody).anyOf.map(({ required }) => required)).toEqual([
    ['by'],
    ['by'],
  ]);
});

it('describes plain routes by their zod schemas, whatever their methods', async () => {
  const body = z.object({ money: awkward.named, tree: Tree });
  const schema = {
    params: z.object({ id: z.uuid() }),
    body,
    response: { 201: z.object({ big: codecs.bigint, n: z.int() }) },
  };
  const compilers = {
    validatorCompiler: () => () => true,
    serializerCompiler: () => JSON.stringify,
  };
  const { api } = await startTestService({
    http(app) {
      app.post('/plain/:id', { schema, ...compilers }, () => '');
      app.get(
        '/sheet',
        {
          schema: { produces: ['text/csv'], response: { 200: z.string(), 204: z.undefined() } },
          ...compilers,
        },
        () => '',
      );
      app.all('/any', () => '');
    },
  });
  const { paths } = await validated((await api.get('/docs/json')).body);
  const { parameters, requestBody, responses } = paths['/plain/{id}'].post;
  expect(parameters).toMatchObject([{ name: 'id', in: 'path', schema: { format: 'uuid' } }]);
  expect(schemaOf(requestBody).properties.money.properties.cents.format).toBe('int64');
  expect(Object.keys(responses)).toEqual(['201']);
  expect(
    Object.values(paths['/sheet'].get.responses).map(({ content = {} }) => Object.keys(content)),
  ).toEqual([['text/csv'], []]);
  expect(schemaOf(responses[201]).properties).toMatchObject({
    big: { type: 'string' },
    n: { format: 'int64' },
  });
});

it('leaves the sides of an intersection open, and a generated default out', async () => {
  const left = z.object({ id: z.uuid().default(() => crypto.randomUUID()) }).meta({ id: 'Left' });
  const Put = defineCommand('Put', {
    schema: left.and(z.object({ size: z.int().default(1), at: z.int().default(Date.now) })),
  });
  const { api } = await startTestService({
    commands: [handle(Put, () => undefined)],
    routes: [route.command('PUT /', Put)],
  });
  const { paths } = await validated((await api.get('/docs/json')).body);
  const text = JSON.stringify(schemaOf(paths['/'].put.requestBody));
  expect(text.match(/"(default|additionalProperties)":[^,}]*/g)).toEqual(['"default":1']);
});
