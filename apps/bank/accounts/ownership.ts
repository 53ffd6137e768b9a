import { defineDecisionModel } from '#entities';
import type { Policy } from '#http';
import { FrameworkError } from '#messaging';
import type { ReadContext } from '#queries';
import { customerIdOf } from '../customers/access.ts';
import { AccountClosed, AccountOpened } from './events.ts';

interface Ownership {
  readonly customerId: string;
  readonly open: boolean;
}

/** Unlike the account itself, this does not change with every payment. */
const Ownership = defineDecisionModel('Ownership', {
  tags: (accountId: string) => ({ account: accountId }),
  initial: null as Ownership | null,
})
  .on(AccountOpened, (_, { customerId }) => ({ customerId, open: true }))
  .on(AccountClosed, (_, { customerId }) => ({ customerId, open: false }));

/** Whose an account is, and whether it is open. */
export async function ownershipOf(
  accountId: string,
  load: ReadContext['load'],
): Promise<Ownership> {
  const ownership = await load(Ownership, accountId);
  if (!ownership) throw new FrameworkError('not-found', `There is no account ${accountId}.`);
  return ownership;
}

export function accountClosed(accountId: string): FrameworkError {
  return new FrameworkError('deleted', `The account ${accountId} has been closed.`);
}

export const ownsAccount: Policy<{ accountId: string }> = async (caller, { accountId }, { load }) =>
  customerIdOf(caller) === (await ownershipOf(accountId, load)).customerId;
