import { newId } from '#messaging';
import { z } from 'zod';

export const Id = z.string().regex(/^[\w-]{1,64}$/, 'Use 1 to 64 letters, digits, - and _');

/** An id that the caller may choose, or leave to the bank. */
export const NewId = Id.default(newId).meta({ default: undefined });

/** An amount of money that moves. */
export const Cents = z.int().positive().describe('Whole cents.');

/** A limit, which may be nothing. */
export const Limit = z.int().min(0).describe('Whole cents.');

export const Balance = z.int().describe('Whole cents.');

export const Note = z.string().max(500);
