import type { Policy } from '#http';
import { ownsAccount } from '../accounts/ownership.ts';
import { Transfer } from './transfer.ts';

export const isSender: Policy<{ from: string }> = (caller, { from }, context) =>
  ownsAccount(caller, { accountId: from }, context);

export const isRecipient: Policy<{ transferId: string }> = async (
  caller,
  { transferId },
  { load },
) => caller.subject === (await load(Transfer, transferId)).recipient;

export const isParty: Policy<{ transferId: string }> = async (caller, { transferId }, { load }) => {
  const { sender, recipient } = await load(Transfer, transferId);
  return caller.subject === sender || caller.subject === recipient;
};
