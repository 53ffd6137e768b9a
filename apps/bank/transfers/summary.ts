import { defineQuery } from '#messaging';
import { defineProjection } from '#processors';
import { z } from 'zod';
import { Cents, Id } from '../values.ts';
import { Ending, TransferEnded, TransferRequested } from './events.ts';

const Status = z.enum(['pending', ...Ending.options]);

export const TransferSummary = z.object({
  transferId: Id,
  from: Id,
  to: Id,
  amount: Cents,
  status: Status,
});

export const GetTransfer = defineQuery('GetTransfer', {
  schema: z.object({ transferId: Id }),
  result: z.object({ transferId: Id, status: Status }),
});

export const transferSummaries = defineProjection('transfer-summaries', {
  row: TransferSummary.extend({ sender: Id, recipient: Id }),
  tag: 'transfer',
  key: 'transferId',
  indexes: ['sender', 'recipient'],
  answers: GetTransfer,
})
  .createdBy(TransferRequested, (request) => ({ ...request, status: 'pending' }))
  .on(TransferEnded, (transfer, { status }) => ({ ...transfer, status }));
