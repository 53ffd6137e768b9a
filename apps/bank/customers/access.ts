import type { Policy } from '#http';

/** With authentication on, a token's subject is a customer's id. */
export const isCustomer: Policy<{ customerId: string }> = ({ subject }, { customerId }) =>
  subject === customerId;
