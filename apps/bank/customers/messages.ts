import { defineCommand, defineEvent, defineQuery, defineRejection } from '#messaging';
import { z } from 'zod';
import { Id, NewId } from '../values.ts';
import { plainUsername, Username } from './username.ts';

export const CustomerRegistered = defineEvent('CustomerRegistered', {
  schema: z.object({ customerId: Id, username: z.string() }),
  tags: ({ customerId, username }) => ({ customer: customerId, username: plainUsername(username) }),
});

export const UsernameTaken = defineRejection('username-taken', {
  message: 'Another customer has this username.',
  details: z.object({ username: z.string() }),
  conflict: true,
});

export const RegisterCustomer = defineCommand('RegisterCustomer', {
  schema: z.object({ customerId: NewId, username: Username }),
  result: z.object({ customerId: Id }),
  rejects: [UsernameTaken],
});

export const GetCustomer = defineQuery('GetCustomer', {
  schema: z.object({ customerId: Id }),
  result: z.object({ customerId: Id, username: z.string() }),
});
