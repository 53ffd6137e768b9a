export { bearerToken } from './authentication.ts';
export { serveOpenApi } from './openapi.ts';
export { createPublicApi } from './public-api.ts';
export {
  route,
  type Access,
  type CommandRouteOptions,
  type Policy,
  type QueryRouteOptions,
  type Route,
} from './route.ts';
export { createServer, type ServerOptions } from './server.ts';
