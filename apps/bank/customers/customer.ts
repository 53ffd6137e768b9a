import { defineDecisionModel, defineEntity } from '#entities';
import { answer } from '#queries';
import { z } from 'zod';
import { CustomerRegistered, GetCustomer, RegisterCustomer, UsernameTaken } from './messages.ts';
import { plainUsername } from './username.ts';

export const Customer = defineEntity('Customer', {
  tag: 'customer',
  state: z.object({ username: z.string() }),
}).createdBy(CustomerRegistered, ({ username }) => ({ username }));

/** A rule across all customers, with no table of usernames and no lock. */
const IsTaken = defineDecisionModel('IsTaken', {
  tags: (username: string) => ({ username: plainUsername(username) }),
  initial: false,
}).on(CustomerRegistered, () => true);

export const registerCustomer = Customer.create(
  RegisterCustomer,
  async ({ customerId, username }, { load, append }) => {
    if (await load(IsTaken, username)) throw UsernameTaken({ username });
    append(CustomerRegistered({ customerId, username }));
    return { customerId };
  },
);

export const getCustomer = answer(GetCustomer, async ({ customerId }, { load }) => ({
  customerId,
  ...(await load(Customer, customerId)),
}));
