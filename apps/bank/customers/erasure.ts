import { definePublicEvent } from '#integration';
import { defineCommand } from '#messaging';
import { EraseSubject, SubjectErased } from '#personal-data';
import { z } from 'zod';
import { Id } from '../values.ts';
import { Customer } from './customer.ts';

export const ErasePersonalData = defineCommand('ErasePersonalData', {
  schema: z.object({ customerId: Id }),
});

export const erasePersonalData = Customer.handle(ErasePersonalData, (_, { customerId }, { send }) =>
  send(EraseSubject({ subject: customerId })),
);

export const PublicErasure = definePublicEvent('bank.PersonalDataErased', {
  description: 'A customer has had their personal data erased. Erase what you hold of it too.',
  schema: z.object({ customerId: z.string() }),
  subject: ({ customerId }) => customerId,
}).from(SubjectErased, ({ subject }) => ({ customerId: subject }));
