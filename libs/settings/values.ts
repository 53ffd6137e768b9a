// Schemas for the kinds of value that settings have. Each reads a string, and no message repeats it.
import { z } from 'zod';

/** The longest delay that Node's timers and Postgres's timeouts can hold. */
const LARGEST = 2 ** 31 - 1;

/** A value that `read` makes of the text, or refuses by returning nothing. */
export function parsed<T>(
  expected: string,
  read: (text: string) => T | undefined,
): z.ZodType<T, string> {
  return z.string().transform((text, context) => {
    const value = read(text);
    if (value !== undefined) return value;
    context.addIssue({ code: 'custom', message: `must be ${expected}` });
    return z.NEVER;
  });
}

/** Digits only: `1e3`, `0x10` and `10s` are more likely slips than meant. */
export function wholeNumber(min: number, max: number = LARGEST): z.ZodType<number, string> {
  return parsed(`a whole number from ${min} to ${max}`, (text) =>
    /^\d+$/.test(text) && Number(text) >= min && Number(text) <= max ? Number(text) : undefined,
  );
}

/** One of some words, in any letter case. */
export function oneOf<const Word extends string>(...words: Word[]): z.ZodType<Word, string> {
  return parsed(`one of ${words.join(', ')}`, (text) =>
    words.find((word) => word === text.toLowerCase()),
  );
}

/** Text of a certain form. */
export function matching(pattern: RegExp, expected: string): z.ZodType<string, string> {
  return parsed(expected, (text) => (pattern.test(text) ? text : undefined));
}

export const flag = parsed('true or false', (text) => {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : undefined;
});

export const host = matching(
  /^([\w.-]+|[\da-f.]*:[\da-f.]*:[\da-f:.]*(%\w+)?)$/i,
  'a host name or an IP address, without a port',
);

export const httpUrl = parsed('an http:// or https:// URL', (text) =>
  /^https?:\/\//i.test(text) && URL.canParse(text) ? text : undefined,
);

export const postgresUrl = parsed(
  'a URL like postgres://user:password@host:5432/database, with any / ? or # in the password percent-encoded',
  (text) => {
    // A URL for a Unix socket has no host, which pg allows and the URL standard does not.
    const url = URL.parse(text.replace('@/', '@localhost/'));
    if (!url || !/^postgres(ql)?:\/\//.test(text)) return undefined;
    // An unescaped delimiter cuts the password short, and the rest of it would be taken for a name.
    const cut = url.hash !== '' || (url.pathname || url.search).includes('@');
    return cut ? undefined : text;
  },
);

export const names = z.string().transform(splitList);

export const masterKeys = parsed(
  'a list of keys of 64 hex digits each, as from `openssl rand -hex 32`',
  (text) => {
    const list = splitList(text.toLowerCase());
    return list.length > 0 && list.every((key) => /^([\da-f]{64}|none)$/.test(key))
      ? list
      : undefined;
  },
);

export const processors = parsed(
  'all, none or a list of names',
  (text): 'all' | string[] | undefined => {
    const list = splitList(text);
    const keyword = list.find((name) => /^(all|none)$/i.test(name))?.toLowerCase();
    if (list.length === 0 || (keyword && list.length > 1)) return undefined;
    if (keyword) return keyword === 'all' ? 'all' : [];
    return list;
  },
);

export const origins = parsed('* or a list of origins like https://app.example.com', (text) => {
  const list = splitList(text).map((item) => {
    const url = URL.parse(item);
    if (item === '*') return item;
    return url && url.href === `${url.origin}/` && !item.includes('*') ? url.origin : undefined;
  });
  return list.every((item) => item !== undefined) ? list : undefined;
});

const address = z.union([z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()]);

// Not 1 for true: elsewhere that means "one hop", and here it would trust every client.
export const proxies = parsed(
  'true, false or a list of IP addresses and CIDR ranges',
  (text): boolean | string[] | undefined => {
    if (/^(true|false)$/i.test(text)) return text.toLowerCase() === 'true';
    const list = splitList(text);
    return list.every((item) => address.safeParse(item).success) ? list : undefined;
  },
);

function splitList(text: string): string[] {
  return [...new Set(text.split(/[\s,]+/).filter(Boolean))];
}
