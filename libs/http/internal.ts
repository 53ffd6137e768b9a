// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { bearerToken } from './authentication.ts';
export { serveOpenApi } from './openapi.ts';
export { createPublicApi } from './public-api.ts';
export { createServer, type ServerOptions } from './server.ts';
