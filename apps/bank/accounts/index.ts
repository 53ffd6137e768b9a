import { route } from '#http';
import { withDeadLetters } from '#processors';
import type { Feature } from '#service';
import { isCustomer } from '../customers/access.ts';
import { getCard, GetCard, issueCard, IssueCard, payByCard, PayByCard } from './cards.ts';
import { deposit, Deposit, withdraw, Withdraw } from './cash.ts';
import { accountOpenedV1 } from './events.ts';
import { holdHandlers } from './holds.ts';
import { monthlyInterest, payAllInterest, payInterest } from './interest.ts';
import { closeAccount, CloseAccount, openAccount, OpenAccount } from './opening.ts';
import { setOverdraftLimit, SetOverdraftLimit } from './overdraft.ts';
import { accountsSection } from './overview.ts';
import { ownsAccount as policy } from './ownership.ts';
import { PublicDeposit } from './public-events.ts';
import { getStatement, GetStatement, statements } from './statement.ts';
import { accountSummaries, GetAccount, ListAccounts } from './summary.ts';

const account = '/accounts/:accountId';
const card = `${account}/cards/:cardId`;

export const accounts = {
  commands: [
    openAccount,
    closeAccount,
    deposit,
    withdraw,
    setOverdraftLimit,
    issueCard,
    payByCard,
    payInterest,
    payAllInterest,
    ...holdHandlers,
  ],
  recurring: [monthlyInterest],
  queries: [getStatement, getCard, accountsSection],
  processors: [withDeadLetters(accountSummaries), withDeadLetters(statements)],
  publicEvents: [PublicDeposit],
  upcasters: [accountOpenedV1],
  routes: [
    route.command('POST /accounts', OpenAccount, { policy: isCustomer, creates: account }),
    route.command(`POST ${account}/deposits`, Deposit, { policy }),
    route.command(`POST ${account}/withdrawals`, Withdraw, { policy }),
    route.command(`PUT ${account}/overdraft-limit`, SetOverdraftLimit, { policy }),
    route.command(`POST ${account}/cards`, IssueCard, { policy, creates: card }),
    route.command(`POST ${card}/payments`, PayByCard, { policy }),
    route.command(`DELETE ${account}`, CloseAccount, { policy }),
    route.query(`GET ${account}`, GetAccount, { policy, live: true, version: (it) => it.version }),
    route.query(`GET ${card}`, GetCard, { policy }),
    route.pages(`GET ${account}/statement`, GetStatement, { policy }),
    route.pages('GET /customers/:customerId/accounts', ListAccounts, { policy: isCustomer }),
  ],
} satisfies Feature;
