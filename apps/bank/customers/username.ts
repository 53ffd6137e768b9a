import { z } from 'zod';

/** What usernames that differ only in letter case or in Unicode form have in common. */
export function plainUsername(username: string): string {
  // Through upper case too, which makes ß and ss alike, and σ and ς.
  return username.normalize('NFKD').toLowerCase().toUpperCase().toLowerCase().normalize('NFKC');
}

export const Username = z
  .string()
  .trim()
  .normalize()
  .min(1)
  .refine((name) => plainUsername(name).length <= 64, 'Use up to 64 characters')
  .refine((name) => !/[\p{Cc}\p{Cs}\u200B\u2060\uFEFF]/u.test(name), 'Use visible characters');
