import { defineCommand, defineEvent, defineQuery, defineRejection } from '#messaging';
import { hashed } from '#personal-data';
import { z } from 'zod';
import { Id, NewId } from '../values.ts';
import { contact } from './contact.ts';
import { plainUsername, Username } from './username.ts';

/** The same for addresses that differ only in letter case or in Unicode form, as for usernames. */
export const emailTag = (email: string): string => hashed(plainUsername(email));

export const CustomerRegistered = defineEvent('CustomerRegistered', {
  schema: z.object({ customerId: Id, username: z.string(), ...contact }),
  tags: ({ customerId, username, email }) => ({
    customer: customerId,
    username: plainUsername(username),
    email: email ? emailTag(email) : undefined,
  }),
});

export const UsernameTaken = defineRejection('username-taken', {
  message: 'Another customer has this username.',
  details: z.object({ username: z.string() }),
  conflict: true,
});

export const EmailTaken = defineRejection('email-taken', {
  message: 'Another customer has this e-mail address.',
  conflict: true,
});

export const RegisterCustomer = defineCommand('RegisterCustomer', {
  schema: z.object({ customerId: NewId, username: Username, ...contact }),
  result: z.object({ customerId: Id }),
  rejects: [UsernameTaken, EmailTaken],
});

export const GetCustomer = defineQuery('GetCustomer', {
  schema: z.object({ customerId: Id }),
  result: z.object({
    customerId: Id,
    username: z.string(),
    email: z.string().nullable(),
    fullName: z.string().nullable(),
  }),
});
