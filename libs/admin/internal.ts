// For the service lib only. What this lib offers to users is its routes.
export { createAdminApi } from './admin-api.ts';
export { SignIn } from './sign-in.ts';
