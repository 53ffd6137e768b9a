// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { bearerToken } from './tokens/authentication.ts';
export { serveOpenApi } from './openapi/serve.ts';
export { Components } from './openapi/components.ts';
export { leaving } from './open-streams.ts';
export { WireSchema } from './wire-schema.ts';
export { createPublicApi } from './public-api.ts';
export { answerUnknownPaths, createServer, type ServerOptions } from './server.ts';
export { prefers } from './headers.ts';
