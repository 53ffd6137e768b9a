import { causeOf, defineRejection, FrameworkError, hasCode, isRefusal } from '#messaging/internal';
import { kindOfError, unavailable } from '#messaging/internal';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';

const SoldOut = defineRejection('sold-out', {
  message: 'There are not enough left.',
  details: z.object({ left: z.int() }),
});
const Closed = defineRejection('closed', { message: 'The shop is closed.' });

describe('errors', () => {
  it.each([
    [SoldOut({ left: 2 }), 'rejection', true],
    [new FrameworkError('not-found', ''), 'framework', true],
    [unavailable('timeout', ''), 'framework', false],
    [new FrameworkError('no-handler', ''), 'framework', false],
    [Object.assign(new Error(), { code: 'not-found' }), 'bug', false],
    [undefined, 'bug', false],
  ])('are told apart by type: %s', (error, kind, refusal) => {
    expect([kindOfError(error), isRefusal(error)]).toEqual([kind, refusal]);
  });

  it('are recognised by their declaration', () => {
    expect(SoldOut({ left: 2 })).toMatchObject({ code: 'sold-out', details: { left: 2 } });
    expect([SoldOut({ left: 2 }), Closed(), null].map(SoldOut.is)).toEqual([true, false, false]);
  });

  it('count deleted as not-found, but not the reverse', () => {
    expect(hasCode(new FrameworkError('deleted', ''), 'not-found')).toBe(true);
    expect(hasCode(new FrameworkError('not-found', ''), 'deleted')).toBe(false);
  });

  it('become text that Postgres can hold, whatever was thrown', () => {
    const circle = new Error('a\0', { cause: new Error('b') });
    circle.cause.cause = circle;
    expect(causeOf(circle)).toBe('Error: a\uFFFD (b)');
    expect(causeOf(`x${'😀'.repeat(600)}`)).toBe(`x${'😀'.repeat(511)}\uFFFD`);
    expect(causeOf(Object.assign(Object.create(null), { status: 502 }))).toContain('status: 502');
  });
});
