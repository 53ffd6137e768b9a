import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { hasCode } from '#messaging';
import { parseSettings } from '#settings/internal';

const DATABASE_URL = 'postgres://user:hunter2@db/shop';
const JWT = { JWT_JWKS_URL: 'https://a.example/keys', JWT_ISSUER: 'a', JWT_AUDIENCE: 'b' };
const PRODUCTION = { NODE_ENV: 'production', DATABASE_URL, ADMIN_TOKEN: 'token' };

function complaint(...args: Parameters<typeof parseSettings>): string {
  try {
    parseSettings(...args);
    return '';
  } catch (error) {
    if (hasCode(error, 'invalid-settings')) return error.message;
    throw error;
  }
}

const wrong = (...args: Parameters<typeof parseSettings>): string[] =>
  complaint(...args).match(/(?<=^ {2})\w+(?=:)/gm) ?? [];

describe('parseSettings', () => {
  it('takes an empty value for unset', () => {
    const settings = parseSettings({ PORT: '', DATABASE_URL: ' ', PROCESSORS: '' });
    expect(settings).toMatchObject({ PORT: 3000, DATABASE_URL: undefined, PROCESSORS: 'all' });
  });

  it.each([
    ['PORT', '0', 0],
    ['HOST', '::', '::'],
    ['ADMIN_TOKEN', 'token\n', 'token'],
    ['LOG_LEVEL', 'DEBUG', 'debug'],
    ['MIGRATE_ON_START', 'False', false],
    ['ENTITY_CACHE_SIZE', '0', 0],
    ['PROCESSORS', 'none', []],
    ['PROCESSORS', 'a, b,a,', ['a', 'b']],
    ['CORS_ORIGINS', 'https://A.example/, http://b:81', ['https://a.example', 'http://b:81']],
    ['TRUST_PROXY', 'true', true],
    ['TRUST_PROXY', '127.0.0.0/8, ::1', ['127.0.0.0/8', '::1']],
    ['DATABASE_URL', 'postgresql://me:pw@/db?host=/run', 'postgresql://me:pw@/db?host=/run'],
  ])('reads %s=%j', (name, text, value) => {
    expect(parseSettings({ [name]: text })).toHaveProperty(name, value);
  });

  it.each([
    ['PORT', '65536'],
    ['PORT', '1e3'],
    ['ADMIN_PORT', '3000'],
    ['HOST', 'localhost:3000'],
    ['HANDLER_TIMEOUT_MS', '10s'],
    ['HANDLER_TIMEOUT_MS', String(2 ** 31)],
    ['DATABASE_POOL_SIZE', '1'],
    ['DATABASE_SCHEMA', 'Orders'],
    ['DATABASE_URL', 'mysql://db/shop'],
    ['DATABASE_URL', 'postgres://user:12/34@db/shop'],
    ['PROCESSORS', 'none,a'],
    ['CORS_ORIGINS', 'https://a.example/page'],
    ['TRUST_PROXY', '1'],
    ['TRACE_PAYLOADS', 'maybe'],
  ])('refuses %s=%j', (name, text) => {
    expect(wrong({ [name]: text })).toEqual([name]);
  });

  it('lists every wrong setting at once, and repeats no secret', () => {
    const env = {
      NODE_ENV: 'production',
      PORT: 'x',
      DATABASE_URL: 'hunter2',
      ADMIN_TOKEN: 'a hunter2',
      KEY: 'hunter2',
    };
    const quoting = z.string().min(20, { error: ({ input }) => `${String(input)} is short` });
    const extra = { KEY: quoting.meta({ secret: true }).optional(), REGION: z.string() };

    expect(wrong(env, extra)).toEqual([
      'DATABASE_URL',
      'PORT',
      'ADMIN_TOKEN',
      'KEY',
      'REGION',
      'AUTH',
    ]);
    expect(complaint(env, extra)).not.toContain('hunter2');
  });

  it("reads an app's own settings, unless they take a standard name", () => {
    expect(parseSettings({ TRIES: '4' }, { TRIES: z.coerce.number() }).TRIES).toBe(4);
    expect(wrong({}, { PORT: z.string().optional() })).toEqual(['PORT']);
  });

  it('wants an issuer to ask or the JWT settings all together, and none beside AUTH=none', () => {
    expect(wrong({ JWT_ISSUER: 'https://auth.example' })).toEqual([]);
    expect(wrong({ JWT_ISSUER: 'a' })).toEqual(['JWT_JWKS_URL']);
    expect(wrong({ JWT_JWKS_URL: JWT.JWT_JWKS_URL })).toEqual(['JWT_ISSUER', 'JWT_AUDIENCE']);
    expect(wrong({ AUTH: 'jwt' })).toEqual(['JWT_ISSUER']);
    expect(wrong({ ...JWT, AUTH: 'none' })).toEqual(['AUTH']);
    expect(wrong({ ...JWT, AUTH: 'jwt' })).toEqual([]);
  });

  it('wants a database, an admin token and a choice about access in production', () => {
    expect(wrong({ NODE_ENV: 'production' })).toEqual(['DATABASE_URL', 'ADMIN_TOKEN', 'AUTH']);
    expect(wrong({ ...PRODUCTION, AUTH: 'none' })).toEqual([]);
    expect(wrong({ ...PRODUCTION, ...JWT })).toEqual([]);
  });

  it('wants only a database in production when not serving', () => {
    const extra = { REGION: z.string() };
    expect(wrong({ NODE_ENV: 'production' }, extra, { serving: false })).toEqual(['DATABASE_URL']);
    expect(wrong({ NODE_ENV: 'production', DATABASE_URL }, extra, { serving: false })).toEqual([]);
  });
});
