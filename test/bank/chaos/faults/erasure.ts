import { until } from '../../../support/until.ts';
import type { Random } from '../random.ts';
import { PATIENCE, type Fault, type Round } from './fault.ts';

/** Registers a customer with an address, has each node that can show it, erases it, and asks again. */
export function erase(random: Random): Fault {
  const customerId = `erased-${random.between(0, 2 ** 32)}`;
  const customer = { customerId, username: customerId, email: `${customerId}@example.com` };
  const path = `/customers/${customerId}`;

  async function inflict({ cluster: { nodes }, erasures }: Round): Promise<void> {
    // The first release refuses these requests, so they go on until they meet a node of today's.
    const atAnyNode = (method: string, path: string, body?: object) =>
      until(() => request(method, random.pick(nodes).url + path, body), PATIENCE);
    const emails = async () => {
      const answers = await Promise.allSettled(nodes.map(({ url }) => request('GET', url + path)));
      const shown = answers.flatMap((one) =>
        one.status === 'fulfilled' ? (JSON.parse(one.value) as { email?: string | null }) : [],
      );
      const known = shown.map(({ email }) => email).filter((email) => email !== undefined);
      return known.length > 0 && known;
    };
    await atAnyNode('POST', '/customers', customer);
    // A node that kept what it has read would show it again afterwards.
    await until(async () => ((await emails()) || []).includes(customer.email), PATIENCE);
    await atAnyNode('DELETE', `${path}/personal-data`);
    erasures.push({ customerId, emailsAfter: await until(emails, PATIENCE) });
  }

  async function request(method: string, url: string, body?: object): Promise<string> {
    const response = await fetch(url, {
      method,
      headers: body && { 'content-type': 'application/json', 'idempotency-key': customerId },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(3000),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${url}: ${text}`);
    return text;
  }

  return { targets: ['personal data'], inflict };
}
