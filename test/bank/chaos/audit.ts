import { isDeepStrictEqual } from 'node:util';
import { EVENT_OF, groupBy, LogIndex, SIGN } from './checks/log-index.ts';
import type { Post } from './cluster/webhook.ts';
import type { Evidence, LogEntry } from './evidence.ts';
import type { Exchange } from './history.ts';

/** For each claim, what speaks against it. A round passes if every list is empty. */
export type Findings = Record<string, readonly string[]>;

/** The events of a transfer after its request, for each way to end. Acceptance may overtake a hold. */
const COURSES = [
  'MoneyHeld TransferAccepted MoneyReceived HeldMoneyPaidOut completed',
  'TransferAccepted MoneyHeld MoneyReceived HeldMoneyPaidOut completed',
  'MoneyHeld TransferExpired HeldMoneyRefunded expired',
  'TransferAccepted failed',
  'failed',
];

/** Holds the log to what clients were told, and everything else to the log. */
export function audit(evidence: Evidence, exchanges: readonly Exchange[]): Findings {
  const { log } = evidence;
  const { balanceAt, accounts, lines } = fold(log);
  const index = new LogIndex(log);
  const positionsOf = (one: Exchange) => index.positionsOf(one);
  const told = (one: Exchange) =>
    `${one.kind} ${one.id} was answered ${one.status} at ${one.position}, and is stored at [${positionsOf(one).join()}]`;
  const acknowledged = exchanges.filter(({ status }) => status < 300);
  const courses = groupBy(log, ({ payload }) => payload.transferId);
  const transfers = [...courses].map(([id, events]) => ({
    id,
    status: events.at(-1)?.payload.status ?? 'pending',
  }));
  const cash = log.filter(isCash);
  const paidIn = sum(cash.map(({ type, payload }) => SIGN[type]! * payload.amount));
  const inAccounts = sum(accounts.map(({ balance }) => balance));

  return {
    'each acknowledged command is stored once': acknowledged
      .filter((one) => !isDeepStrictEqual(positionsOf(one), [one.position]))
      .map(told),
    'no refused command is stored': exchanges
      .filter((one) => one.status >= 300 && positionsOf(one).length > 0)
      .map(told),
    'a repeat gets the first answer': exchanges
      .filter(({ status, position, body, repeated }) => {
        return repeated && !isDeepStrictEqual(repeated, { status, position, body });
      })
      .map((one) => JSON.stringify(one)),
    'each answer gave the true balance': acknowledged
      .filter(
        ({ body, position }) =>
          body.balance !== undefined && body.balance !== balanceAt.get(position),
      )
      .map((one) => `${one.id} was told ${one.body.balance}, not ${balanceAt.get(one.position)}`),
    'positions have no holes': log
      .filter(({ position }, index) => position !== (log[index - 1]?.position ?? 0) + 1)
      .map(({ position }) => `there is a hole before ${position}`),
    'no balance passes its limit': [...balanceAt]
      .filter(([, balance]) => balance < 0)
      .map(([position, balance]) => `event ${position} leaves a balance of ${balance}`),
    'money is conserved':
      paidIn === inAccounts ? [] : [`${paidIn} was paid in, and the accounts hold ${inAccounts}`],
    'each transfer ends once': [...courses].flatMap(([id, events]) => courseFindings(id, events)),
    'projections equal a fold of the log': [
      ...differences('account summaries', evidence.accounts, accounts),
      ...differences('statements', evidence.lines, lines),
      ...differences('transfer summaries', evidence.transfers, transfers),
    ],
    'no work is left': evidence.unfinished,
  };
}

/** Each account's deposits and withdrawals must all have been posted, the first time in order. */
export function auditPosts(log: readonly LogEntry[], posts: readonly Post[]): string[] {
  const expected = groupBy(log.filter(isCash), ({ payload }) => payload.accountId);
  const received = groupBy(posts, ({ subject }) => subject);
  return [...new Set([...expected.keys(), ...received.keys()])].flatMap((account) => {
    const ids = (expected.get(account) ?? []).map(({ id }) => id);
    const firsts = [...new Set(received.get(account)?.map(({ id }) => id))];
    if (isDeepStrictEqual(firsts, ids)) return [];
    return `${account}: ${firsts.length} events were posted of ${ids.length}, or in another order`;
  });
}

function fold(log: readonly LogEntry[]) {
  const balanceAt = new Map<number, number>();
  const lines: Evidence['lines'][number][] = [];
  const accounts = [...groupBy(log, ({ payload }) => payload.accountId)].map(([id, events]) => {
    let balance = 0;
    for (const { type, position, payload } of events.filter(({ type }) => type in SIGN)) {
      const amount = SIGN[type]! * payload.amount;
      balanceAt.set(position, (balance += amount));
      lines.push({ id, position, amount });
    }
    return { id, balance, version: events.length };
  });
  return { balanceAt, accounts, lines };
}

function courseFindings(id: string, [request, ...events]: readonly LogEntry[]): string[] {
  const course = events.map(({ type, payload }) => payload.status ?? type).join(' ');
  if (!COURSES.includes(course)) return [`${id} went: ${course}`];
  const { from, to, amount } = request!.payload;
  return events
    .filter(({ type }) => type.includes('Money'))
    .filter(({ type, payload }) => {
      const account = type === 'MoneyReceived' ? to : from;
      return payload.accountId !== account || payload.amount !== amount;
    })
    .map(({ type }) => `${type} of ${id} has the wrong account or amount`);
}

function differences(name: string, actual: readonly object[], folded: readonly object[]): string[] {
  const asSet = (rows: readonly object[]) => new Set(rows.map((row) => JSON.stringify(row)));
  const [has, wants] = [asSet(actual), asSet(folded)];
  return [
    ...[...wants].filter((row) => !has.has(row)).map((row) => `${name} lack ${row}`),
    ...[...has].filter((row) => !wants.has(row)).map((row) => `${name} wrongly have ${row}`),
  ];
}

function isCash({ type }: LogEntry): boolean {
  return type === EVENT_OF.deposit || type === EVENT_OF.withdrawal;
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, one) => total + one, 0);
}
