import { route } from '#http';
import type { Feature } from '#service';
import { customerIdOf, isCustomer as policy } from './access.ts';
import { getCustomer, registerCustomer } from './customer.ts';
import { erasePersonalData, ErasePersonalData, PublicErasure } from './erasure.ts';
import { GetCustomer, RegisterCustomer } from './messages.ts';
import { customerSection, getOverview, GetOverview } from './overview.ts';

const customer = '/customers/:customerId';

export const customers = {
  commands: [registerCustomer, erasePersonalData],
  queries: [getCustomer, getOverview, customerSection],
  publicEvents: [PublicErasure],
  routes: [
    route.command('POST /customers', RegisterCustomer, {
      policy,
      creates: customer,
      defaults: (caller) => ({ customerId: customerIdOf(caller) }),
    }),
    route.command(`DELETE ${customer}/personal-data`, ErasePersonalData, {
      policy,
      starts: customer,
    }),
    route.query(`GET ${customer}`, GetCustomer, { policy }),
    route.query(`GET ${customer}/overview`, GetOverview, { policy }),
  ],
} satisfies Feature;
