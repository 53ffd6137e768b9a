import { httpUrl } from './values.ts';

const JWT = ['JWT_JWKS_URL', 'JWT_ISSUER', 'JWT_AUDIENCE'];

/**
 * The problems that no one setting shows. `given` has the text of each setting that is set, right or
 * wrong, so that a wrong one is not also called missing. `valid` has the values that parsed.
 */
export function checkCombinations(
  given: Readonly<Record<string, string>>,
  valid: Readonly<Record<string, unknown>>,
  serving: boolean,
): string[] {
  const problems: string[] = [];
  const production = valid.NODE_ENV === 'production';
  if (production && !given.DATABASE_URL) problems.push('DATABASE_URL: must be set in production');
  if (!serving) return problems;

  if (production && !given.ADMIN_TOKEN) problems.push('ADMIN_TOKEN: must be set in production');

  const missing = JWT.filter((name) => !given[name]);
  const someJwt = missing.length < JWT.length || given.JWT_SCOPE_CLAIMS;
  if (someJwt && valid.AUTH === 'none') {
    problems.push('AUTH: is none, yet JWT settings are given; remove one or the other');
  } else if (given.JWT_JWKS_URL) {
    problems.push(...missing.map((name) => `${name}: must be set to verify tokens`));
  } else if (given.JWT_ISSUER) {
    const isUrl = httpUrl.safeParse(given.JWT_ISSUER).success;
    if (!isUrl) problems.push('JWT_JWKS_URL: must be set, since JWT_ISSUER is not a URL to ask');
  } else if (someJwt || valid.AUTH === 'jwt') {
    problems.push('JWT_ISSUER: must be set to verify tokens');
  } else if (production && !given.AUTH) {
    problems.push(
      'AUTH: in production, set JWT_ISSUER and JWT_AUDIENCE, or AUTH=none for an open API',
    );
  }

  if (valid.PORT && valid.PORT === valid.ADMIN_PORT && valid.HOST === valid.ADMIN_HOST) {
    problems.push('ADMIN_PORT: must differ from PORT');
  }
  return problems;
}
