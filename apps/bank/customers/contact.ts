import { personal } from '#personal-data';
import { z } from 'zod';

const Email = z
  .string()
  .trim()
  .max(254)
  .regex(/^[^\s@\p{C}]+@[^\s@\p{C}]+\.[^\s@\p{C}]+$/u, 'Use an address like name@example.com');

const ofCustomer = { subject: 'customerId' };

/** A customer's personal data. Each field is absent if it was never given, and null once it is erased. */
export const contact = {
  email: personal(Email, ofCustomer).optional(),
  fullName: personal(z.string().trim().min(1).max(200), ofCustomer).optional(),
};
