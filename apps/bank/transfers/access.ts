import type { Policy } from '#http';
import { ownsAccount } from '../accounts/ownership.ts';
import { customerIdOf } from '../customers/access.ts';
import { Transfer } from './transfer.ts';

export const isSender: Policy<{ from: string }> = (caller, { from }, context) =>
  ownsAccount(caller, { accountId: from }, context);

export const isRecipient: Policy<{ transferId: string }> = async (
  caller,
  { transferId },
  { load },
) => customerIdOf(caller) === (await load(Transfer, transferId)).recipient;

export const isParty: Policy<{ transferId: string }> = async (caller, { transferId }, { load }) => {
  const { sender, recipient } = await load(Transfer, transferId);
  return [sender, recipient].includes(customerIdOf(caller));
};
