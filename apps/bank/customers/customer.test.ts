import { SubjectErased } from '#personal-data';
import { commandFixture } from '#testing';
import { describe, expect, it } from 'vitest';
import { ErasePersonalData } from './erasure.ts';
import { customers } from './index.ts';
import { CustomerRegistered, EmailTaken, RegisterCustomer, UsernameTaken } from './messages.ts';

const given = commandFixture(customers.commands);

describe('registering a customer', () => {
  it('takes a free username', () =>
    given(CustomerRegistered({ customerId: 'c1', username: 'first' }))
      .when(RegisterCustomer({ customerId: 'c2', username: 'second' }))
      .expect({
        events: [CustomerRegistered({ customerId: 'c2', username: 'second' })],
        result: { customerId: 'c2' },
      }));

  it.each([
    ['demo', 'DEMO'],
    ['caf\u00e9', 'CAFE\u0301'],
    ['straße', 'STRASSE'],
    ['ΟΔΟΣ', 'οδοσ'],
    ['demo', 'ｄｅｍｏ'],
  ])('counts %s and %s as one username', (taken, username) =>
    given(CustomerRegistered({ customerId: 'c1', username: taken }))
      .when(RegisterCustomer({ customerId: 'c2', username }))
      .expect({ refusal: UsernameTaken({ username: username.normalize() }) }),
  );

  it('refuses an address that another customer has, in any letter case', () =>
    given(CustomerRegistered({ customerId: 'c1', username: 'first', email: 'a@example.com' }))
      .when(RegisterCustomer({ customerId: 'c2', username: 'second', email: 'A@Example.com' }))
      .expect({ refusal: EmailTaken() }));

  it('takes an address whose customer has had it erased', () =>
    given(
      CustomerRegistered({ customerId: 'c1', username: 'first', email: 'a@example.com' }),
      ErasePersonalData({ customerId: 'c1' }),
    )
      .when(RegisterCustomer({ customerId: 'c2', username: 'second', email: 'a@example.com' }))
      .expect({ result: { customerId: 'c2' } }));

  it('refuses an id that is in use', () =>
    given(CustomerRegistered({ customerId: 'c1', username: 'first' }))
      .when(RegisterCustomer({ customerId: 'c1', username: 'second' }))
      .expect({ refusal: 'already-exists' }));

  it.each(['', '  ', 'x'.repeat(65), 'a\nb', 'a\0', 'a\u200bb', '\ud83d'])(
    'refuses the username %j',
    (username) => expect(() => RegisterCustomer({ username })).toThrow('username'),
  );
});

it('erases the personal data of a customer', () =>
  given(CustomerRegistered({ customerId: 'c1', username: 'first' }))
    .when(ErasePersonalData({ customerId: 'c1' }))
    .expect({ events: [SubjectErased({ subject: 'c1' })] }));
