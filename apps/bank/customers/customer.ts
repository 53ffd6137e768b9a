import { defineDecisionModel, defineEntity } from '#entities';
import { answer } from '#queries';
import { z } from 'zod';
import {
  CustomerRegistered,
  emailTag,
  EmailTaken,
  GetCustomer,
  RegisterCustomer,
  UsernameTaken,
} from './messages.ts';
import { plainUsername } from './username.ts';

export const Customer = defineEntity('Customer', {
  tag: 'customer',
  state: z.object({
    username: z.string(),
    email: z.string().nullable(),
    fullName: z.string().nullable(),
  }),
}).createdBy(CustomerRegistered, ({ username, email = null, fullName = null }) => ({
  username,
  email,
  fullName,
}));

/** A rule across all customers, with no table of usernames and no lock. */
const IsTaken = defineDecisionModel('IsTaken', {
  tags: (username: string) => ({ username: plainUsername(username) }),
  initial: false,
}).on(CustomerRegistered, () => true);

/** An address that has been erased reads as null, and so is free again. */
const IsEmailTaken = defineDecisionModel('IsEmailTaken', {
  tags: (email: string) => ({ email: emailTag(email) }),
  initial: false,
  latestOnly: true,
}).on(CustomerRegistered, (_, { email }) => email !== null);

export const registerCustomer = Customer.create(
  RegisterCustomer,
  async (customer, { load, append }) => {
    const { customerId, username, email } = customer;
    const [hasUsername, hasEmail] = await Promise.all([
      load(IsTaken, username),
      email && load(IsEmailTaken, email),
    ]);
    if (hasUsername) throw UsernameTaken({ username });
    if (hasEmail) throw EmailTaken();
    append(CustomerRegistered(customer));
    return { customerId };
  },
);

export const getCustomer = answer(GetCustomer, async ({ customerId }, { load }) => ({
  customerId,
  ...(await load(Customer, customerId)),
}));
