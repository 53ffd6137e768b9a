import { parseArgs } from 'node:util';
import { z } from 'zod';
import { runDemo } from './demo.ts';
import { startWebhook } from './webhook.ts';

const USAGE = `Sends a running bank realistic traffic, and plays its unreliable webhook.

  WEBHOOK_URL=http://127.0.0.1:3002 npm start     in one terminal
  npm run demo -- [options]                       in another

  --url           The bank; repeat it for each node   http://127.0.0.1:3000
  --seconds       How long to go on                   300
  --rate          Visits a second                     20
  --webhook-host  Where the webhook listens           127.0.0.1
  --webhook-port                                      3002`;

const Options = z.object({
  url: z.array(z.url({ protocol: /^https?$/ })).default(['http://127.0.0.1:3000']),
  seconds: z.coerce.number().positive().max(86_400).default(300),
  rate: z.coerce.number().positive().max(1000).default(20),
  'webhook-host': z.string().default('127.0.0.1'),
  'webhook-port': z.coerce.number().int().min(1).max(65_535).default(3002),
});

async function main(): Promise<void> {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    options: {
      url: { ...text, multiple: true },
      seconds: text,
      rate: text,
      'webhook-host': text,
      'webhook-port': text,
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) return console.log(USAGE);
  const { data: options, error } = Options.safeParse(values);
  if (error) throw new Error(z.prettifyError(error));

  const { url: urls, seconds, rate } = options;
  const stop = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => stop.abort());
  const webhook = await startWebhook(options['webhook-host'], options['webhook-port']);
  try {
    console.log(`Visiting ${urls.join(' and ')} for ${seconds} s. Ctrl-C stops sooner.`);
    const answers = await runDemo({ urls, seconds, rate, signal: stop.signal });
    for (const [answer, count] of [...answers].sort()) {
      console.log(`${String(count).padStart(7)}  ${answer}`);
    }
    const { accepted, refused } = webhook.counts;
    console.log(
      accepted + refused > 0
        ? `The webhook accepted ${accepted} notifications and refused ${refused}.`
        : `The webhook was not called. To see dead letters, start the bank with WEBHOOK_URL=${webhook.url}`,
    );
  } finally {
    await webhook.close();
  }
}

await main().catch((error: Error) => {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exitCode = 1;
});
