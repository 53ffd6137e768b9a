export type { HttpPlugin, HttpTools, RequestContext } from './plugins.ts';
export {
  route,
  type Access,
  type CommandRouteOptions,
  type ListRouteOptions,
  type Policy,
  type QueryRouteOptions,
  type Route,
} from './route.ts';
