export {
  route,
  type Access,
  type CommandRouteOptions,
  type Policy,
  type QueryRouteOptions,
  type Route,
} from './route.ts';
