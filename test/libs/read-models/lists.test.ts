import { route } from '#http';
import { defineEvent, defineQuery } from '#messaging';
import { defineList, defineProjection } from '#processors';
import { answerPaged, paging } from '#queries';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { cursorAt } from '../../../libs/read-models/lists/cursor.ts';
import { startIssuer } from '../../support/issuer.ts';
import { validated } from '../../support/openapi.ts';
import { startTestService } from '../../support/service.ts';
import { openLines } from '../../support/streams.ts';

const Task = z.object({
  taskId: z.string(),
  owner: z.string(),
  status: z.enum(['open', 'done']).default('open'),
  title: z.string(),
  points: z.number().nullable(),
  due: z.iso.datetime().optional(),
  hidden: z.boolean(),
});
const Saved = defineEvent('Saved', { schema: Task, tags: ({ taskId }) => ({ task: taskId }) });

const ListTasks = defineList('ListTasks', {
  row: Task,
  filters: ['owner', 'status'],
  sorts: ['-due', 'points', 'title', 'taskId'],
  where: { hidden: false },
  result: Task.omit({ hidden: true }),
});
const tasks = defineProjection('tasks', {
  row: Task,
  tag: 'task',
  key: 'taskId',
  lists: [ListTasks],
})
  .createdBy(Saved, (task) => task)
  .on(Saved, (_, task) => task);

const routes = [
  route.pages('GET /tasks', ListTasks),
  route.pages('GET /my/tasks', ListTasks, { narrow: ({ subject }) => ({ owner: subject }) }),
  route.pages('GET /team/tasks', ListTasks, { narrow: ({ claims }) => ({ owner: claims.team }) }),
];
const task = (taskId, more) => ({
  taskId,
  owner: 'ann',
  status: 'open',
  title: '',
  points: 1,
  hidden: false,
  ...more,
});

async function start(saved, env = {}) {
  const service = await startTestService({ processors: [tasks], routes }, { env });
  async function save(some) {
    const { position } = await service.store.append(some.map((one) => Saved(one)));
    await service.processors.progress.waitFor(['tasks'], position);
  }
  await save(saved);
  async function pages(query, between = () => undefined) {
    const all = [];
    for (let next = ''; next !== null; await between()) {
      const { body } = await service.api.get(`/tasks?${query}${next && `&after=${next}`}`);
      all.push(body.items.map(({ taskId }) => taskId));
      ({ next } = body);
    }
    return all;
  }
  return { ...service, save, pages };
}

it('gives each row once and in order, for any order and filter, under ties and nulls', async () => {
  const rows = fc
    .sample(
      fc.record({
        owner: fc.constantFrom('ann', 'bob', 'x'.repeat(200), `${'x'.repeat(200)}y`),
        status: fc.constantFrom('open', 'done'),
        title: fc.constantFrom('', 'a', 'B', "o'; --", 'é', '😀'.repeat(5000)),
        points: fc.constantFrom(null, -1, 0.5, 2, 10, 1e21),
        due: fc.constantFrom(undefined, '2026-01-01T00:00:00Z', '2026-01-02T00:00:00.500Z'),
        hidden: fc.constantFrom(false, false, true),
      }),
      { seed: 16, numRuns: 90 },
    )
    .map((one, at) => ({ ...one, taskId: `t${at}` }));
  const { pages, url } = await start(rows);
  const compare = (a, b) =>
    typeof a === 'string' ? Buffer.compare(Buffer.from(a), Buffer.from(b)) : a - b;
  for (const field of ['due', 'points', 'title', 'taskId']) {
    for (const filter of [
      {},
      { status: 'done' },
      { owner: 'x'.repeat(200) },
      { owner: 'ann', status: 'open' },
    ]) {
      const ascending = rows
        .filter(
          (row) =>
            !row.hidden && Object.entries(filter).every(([name, value]) => row[name] === value),
        )
        .sort(
          (a, b) =>
            (a[field] == null) - (b[field] == null) ||
            (a[field] != null && compare(a[field], b[field])) ||
            compare(a.taskId, b.taskId),
        )
        .map(({ taskId }) => taskId);
      for (const [sort, expected] of [
        [field, ascending],
        [`-${field}`, ascending.toReversed()],
      ]) {
        const query = new URLSearchParams({ ...filter, sort, limit: '7' });
        expect((await pages(query)).flat(), String(query)).toEqual(expected);
        const stream = await openLines(`${url}/tasks?${query}`);
        await stream.ended;
        expect(
          stream.text
            .trim()
            .split('\n')
            .map((line) => JSON.parse(line).taskId),
        ).toEqual(expected);
      }
    }
  }
}, 120_000);

it('gives the rows that stay once each, while others come and go before the cursor', async () => {
  const ids = [...'abcdefgh'];
  const { pages, save } = await start(ids.map((id) => task(id)));
  let turn = 0;
  const change = () => save([task(`0${turn}`), task(ids[turn++], { hidden: true })]);
  expect((await pages('sort=points&limit=2', change)).flat()).toEqual(ids);
});

it('ends a page of large rows early, and streams them all', async () => {
  const { pages, queries } = await start(
    Array.from({ length: 30 }, (_, at) => task(`t${at}`, { title: 'x'.repeat(240_000) })),
  );
  expect((await pages('limit=1000')).map(({ length }) => length)).toEqual([9, 9, 9, 3]);
  expect(await queries.stream(ListTasks({})).toArray()).toHaveLength(30);
});

it('reads a deep page from an index, for each order and filter', async () => {
  const service = await start([task('first')]);
  await service.database.pool.transaction(
    (execute) =>
      execute(`insert into ${tasks.table} (task_id, owner, status, title, points, due, hidden, position)
        select 't' || n, 'o' || n % 20, 'open', 'title ' || n % 7, nullif(n % 5, 0),
               case when n % 3 > 0 then timestamptz '2026-01-01' + n % 9 * interval '1 day' end, false, 1
        from generate_series(1, 40000) n; analyze ${tasks.table}`),
    0,
  );
  const ROWS_READ = `select sum(pg_stat_get_xact_tuples_returned(oid))::int as n from pg_class where relname like 'tasks%'`;
  for (const sort of ['due', 'points', 'title', 'taskId'].flatMap((field) => [
    field,
    `-${field}`,
  ])) {
    for (const filter of [{}, { owner: 'o7' }]) {
      const { next: after } = await service.queries.queryPage(
        ListTasks({ ...filter, sort, limit: 1000 }),
      );
      const query = ListTasks({ ...filter, sort, after, limit: 10 });
      const read = await service.units.run(query, async (unit) => {
        const soFar = async () => (await service.database.executeIn(unit)(ROWS_READ)).rows[0].n;
        const before = await soFar();
        expect((await service.queries.queryPage(query, { unit })).items).toHaveLength(10);
        return (await soFar()) - before;
      });
      expect(read, `${sort} ${filter.owner}`).toBeGreaterThan(10);
      expect(read, `${sort} ${filter.owner}`).toBeLessThan(100);
    }
  }
}, 120_000);

it('answers 400, naming it, to an unknown filter or order, and to a damaged or foreign cursor', async () => {
  const { api } = await start([task('a'), task('b')]);
  const { next } = (await api.get('/tasks?limit=1&sort=points')).body;
  const forged = (place) => cursorAt(place, ['ListTasks', 'points', [['hidden', 'false']]]);
  expect(forged(['1', 'a'])).toBe(next);
  for (const [query, path, text] of [
    ['colour=red', 'colour', ''],
    ['hidden=true', 'hidden', ''],
    ['sort=owner', 'sort', 'There is no order "owner"'],
    ['status=lost', 'status', ''],
    ...[next.slice(1), `${next}0`, '', '%00', forged(['one', 'a']), forged(['1', '\0'])].map(
      (cursor) => [`sort=points&after=${cursor}`, 'after', 'damaged'],
    ),
    [`sort=-points&after=${next}`, 'after', 'another list, order or filter'],
    [`sort=points&owner=ann&after=${next}`, 'after', 'another list, order or filter'],
  ]) {
    const { status, body } = await api.get(`/tasks?${query}`);
    expect([status, body.errors], query).toMatchObject([
      400,
      [{ path, message: expect.stringContaining(text) }],
    ]);
  }
});

it('narrows a list to the caller’s rows', async () => {
  const issuer = await startIssuer();
  const { api } = await start([task('a'), task('b', { owner: 'bob' })], issuer.env);
  const bob = await issuer.as('bob');
  expect((await api.get('/my/tasks', bob)).body).toMatchObject({
    items: [{ taskId: 'b' }],
    next: null,
  });
  expect((await api.get('/my/tasks?owner=bob', bob)).status).toBe(200);
  expect((await api.get('/my/tasks?owner=ann', bob)).status).toBe(403);
  expect((await api.get('/team/tasks', bob)).status).toBe(403);
});

it('documents its filters, its orders and its cursor', async () => {
  const { api } = await start([task('a')]);
  const { paths } = await validated((await api.get('/docs/json')).body);
  const { parameters, responses } = paths['/tasks'].get;
  expect(parameters.filter((one) => one.in === 'query').map(({ name }) => name)).toEqual([
    'owner',
    'status',
    'sort',
    'limit',
    'after',
  ]);
  expect(
    JSON.stringify(responses[200].content['application/json'].schema.properties.next),
  ).toContain('"string"');
});

it.each([
  [{ sorts: ['nope'] }, 'names the field nope'],
  [
    { row: Task.extend({ labels: z.array(z.string()) }), sorts: ['labels'] },
    'cannot filter or sort by labels',
  ],
  [{ sorts: ['points'], result: Task.omit({ points: true }) }, 'needs points in its result'],
  [{ row: Task.extend({ other: z.int() }), sorts: ['other'] }, 'names the field other'],
])('refuses a list that its projection cannot answer (%#)', (options, message) => {
  const lists = () => [defineList('Bad', { row: Task, ...options })];
  expect(() =>
    defineProjection('p', { row: Task, tag: 'task', key: 'taskId', lists: lists() }),
  ).toThrow(message);
});

it.each([
  ['a falling number', paging, (n) => n, (after) => after || 2501],
  [
    'text',
    { ...paging, after: z.string().optional() },
    (n) => `at ${n}`,
    (after) => Number(after?.slice(3) ?? 2501),
  ],
])(
  'pages and streams a handler of one’s own, whose cursor is %s',
  async (_, fields, cursor, boundOf) => {
    const Newest = defineQuery('Newest', { schema: z.object(fields), result: z.int() });
    const all = Array.from({ length: 2500 }, (_, at) => 2500 - at);
    const fetch = async ({ after, limit }) => all.filter((n) => n < boundOf(after)).slice(0, limit);
    const { api, queries } = await startTestService({
      queries: [answerPaged(Newest, fetch, { cursor })],
      routes: [route.pages('GET /newest', Newest)],
    });
    const { next } = (await api.get('/newest?limit=2')).body;
    expect(next).toBe(cursor(2499));
    expect(await queries.stream(Newest({ after: next })).toArray()).toEqual(all.slice(2));
  },
);
