import { defineDecisionModel, defineEntity } from '#entities';
import { defineCommand, defineEvent } from '#messaging';
import { TestClock } from '#testing';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../support/service.ts';

const InvoiceIssued = defineEvent('InvoiceIssued', {
  schema: z.object({ invoiceId: z.string(), series: z.string(), number: z.int() }),
  tags: ({ invoiceId, series }) => ({ invoice: invoiceId, series }),
});

const LastNumber = defineDecisionModel('LastNumber', {
  tags: (series: string) => ({ series }),
  initial: 0,
  latestOnly: true,
}).on(InvoiceIssued, (_, { number }) => number);

const Invoice = defineEntity('Invoice', { tag: 'invoice', state: z.object({}) }).createdBy(
  InvoiceIssued,
  () => ({}),
);

const IssueInvoice = defineCommand('IssueInvoice', {
  schema: z.object({ invoiceId: z.string() }),
  result: z.string(),
});

const issueInvoice = Invoice.create(
  IssueInvoice,
  async ({ invoiceId }, { load, append, clock }) => {
    const series = String(clock.now().getUTCFullYear());
    const number = (await load(LastNumber, series)) + 1;
    append(InvoiceIssued({ invoiceId, series, number }));
    return `${series}-${number}`;
  },
);

it('numbers racing invoices with no gap and no repeat, and starts anew each year', async () => {
  const clock = new TestClock('2030-12-31T23:00:00Z');
  const invoices = { commands: [issueInvoice] };
  const first = await startTestService(invoices, { clock });
  const second = await startTestService(invoices, {
    clock,
    env: { DATABASE_URL: first.databaseUrl },
  });
  const ordinals = Array.from({ length: 20 }, (_, at) => at + 1);
  const numbers = await Promise.all(
    ordinals.map((at) =>
      [first, second][at % 2].commands.send(IssueInvoice({ invoiceId: `i${at}` })),
    ),
  );
  expect(numbers.sort()).toEqual(ordinals.map((at) => `2030-${at}`).sort());
  await clock.set('2031-01-01T00:00:00Z');
  expect(await first.commands.send(IssueInvoice({ invoiceId: 'next' }))).toBe('2031-1');
});
