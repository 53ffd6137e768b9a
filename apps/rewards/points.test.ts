import { projectionFixture } from '#testing';
import { it } from 'vitest';
import { MoneyDeposited } from './deposits.ts';
import { points } from './points.ts';

const given = projectionFixture(points);
const deposit = (amount) => MoneyDeposited({ accountId: 'a1', amount });

it('gives a point for each whole 100 cents of each deposit', () =>
  given(deposit(99), deposit(199), deposit(200)).expect([{ accountId: 'a1', points: 3 }]));
