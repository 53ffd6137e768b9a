import { setTimeout as pause } from 'node:timers/promises';
import pg from 'pg';
import { until } from '../../../support/until.ts';
import { NODES } from '../cluster/cluster.ts';
import type { BankNode } from '../node.ts';
import type { Random } from '../random.ts';
import { nodeTarget, PATIENCE, type Fault } from './fault.ts';

const LOCKS: Readonly<Record<string, string>> = {
  'the append lock': `select pg_advisory_xact_lock(hashtext('events'), 'bank.events'::regclass::oid::integer)`,
  'the saga’s segments': `select from bank.segments where processor = 'transfer-saga' for update`,
  'the account summaries': 'lock table bank.account_summaries',
  'the scheduled messages': 'lock table bank.scheduled_messages',
};

const LOCK_READ_MODELS =
  'lock table bank.statement_lines, bank.transfer_summaries, bank.account_summaries';

/** Of several kinds, since the pool gives no one kind of work all of its connections. */
const BLOCKED_QUERIES = [
  '/accounts/account-0/statement',
  '/customers/owner-of-account-0/accounts',
  '/customers/owner-of-account-0/overview',
  '/transfers/none',
];
const POOL_SIZE = 10;

export function crashPostgres(): Fault {
  return { targets: ['postgres'], inflict: ({ cluster }) => cluster.postgres.crash() };
}

export function failOver(random: Random): Fault {
  const ms = random.between(200, 1000);
  return { targets: ['postgres'], inflict: ({ cluster }) => cluster.postgres.failOver(ms) };
}

/** A session outside the bank takes a lock and sits on it, as a forgotten `psql` does. */
export function holdLock(random: Random): Fault {
  const [name, statement] = random.pick(Object.entries(LOCKS));
  const ms = random.between(200, 3000);
  return {
    targets: ['locks'],
    detail: `${name}, ${ms} ms`,
    inflict: ({ cluster }) =>
      until(() => whileLocked(cluster.postgres.url, statement, () => pause(ms)), PATIENCE),
  };
}

/** Queries of locked tables take all of a node's connections. It counts once the node's metrics say so. */
export function fillPool(random: Random): Fault {
  const [node, ms] = [random.between(0, NODES - 1), random.between(200, 1500)];
  async function fill(target: BankNode): Promise<boolean> {
    for (const path of BLOCKED_QUERIES) {
      for (let count = 0; count < POOL_SIZE; count++) {
        // Their only purpose is to wait, so their answers do not matter.
        fetch(target.url + path)
          .then((response) => response.arrayBuffer())
          .catch(() => undefined);
      }
    }
    await until(() => isPoolFull(target), { timeoutMs: 3000 });
    await pause(ms);
    return true;
  }
  return {
    targets: [nodeTarget(node), 'locks'],
    node,
    detail: `${ms} ms`,
    inflict: ({ cluster: { postgres, nodes } }) =>
      until(() => whileLocked(postgres.url, LOCK_READ_MODELS, () => fill(nodes[node]!)), PATIENCE),
  };
}

async function isPoolFull({ adminUrl }: BankNode): Promise<boolean> {
  const metrics = await (await fetch(`${adminUrl}/metrics`)).text();
  const busy = /^myelin_pool_connections\{[^}]*state="busy"[^}]*\} (\d+)/m.exec(metrics)?.[1];
  return Number(busy) >= POOL_SIZE;
}

async function whileLocked<Result>(url: string, statement: string, work: () => Promise<Result>) {
  const session = new pg.Client({ connectionString: url });
  // A crash of Postgres ends the lock early.
  session.on('error', () => undefined);
  try {
    await session.connect();
    await session.query(`begin; set local lock_timeout = '5s'; ${statement}`);
    return await work();
  } finally {
    await session.end();
  }
}
