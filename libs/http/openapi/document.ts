import { parametersOf, type Route } from '../route.ts';
import type { JsonSchema } from '../wire-schema.ts';
import { Components } from './components.ts';
import { operationOf } from './operations.ts';
import { describePlainRoutes } from './plain-routes.ts';

/** The parts of an OpenAPI document that routes add to. */
export interface Document {
  readonly paths?: Record<string, object>;
  readonly components?: { readonly schemas?: Record<string, JsonSchema> };
}

const PARAMETER = /\{([^}]*)\}/g;

/** A document with an operation for each of these routes. */
export function withOperations(document: Document, routes: readonly Route[]): object {
  const components = new Components(document.components?.schemas);
  const paths = Object.fromEntries(
    Object.entries(document.paths ?? {}).map(([path, operations]) => [
      path,
      describePlainRoutes(path, operations, components),
    ]),
  );
  const ids = new Set<string>();
  for (const route of routes) {
    // To OpenAPI, paths that differ only in their parameters' names are one, with one set of names.
    const own = route.path.replace(/:(\w+)(\([^/]*\))?\??/g, '{$1}');
    const outline = (path: string) => path.replace(PARAMETER, '{}');
    const path = Object.keys(paths).find((other) => outline(other) === outline(own)) ?? own;
    const shown = [...path.matchAll(PARAMETER)].map(([, name]) => name as string);
    const inPath = new Map(
      parametersOf(route.path).map((field, at) => [field, shown[at] ?? field]),
    );

    let operationId = route.type.name;
    for (let number = 2; ids.has(operationId); number++)
      operationId = `${route.type.name}${number}`;
    ids.add(operationId);
    const operation = { operationId, ...operationOf(route, inPath, components) };
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation };
  }
  const whole = {
    ...document,
    paths,
    components: { ...document.components, schemas: components.schemas },
  };
  // This drops what is undefined, which YAML would print as null.
  return JSON.parse(JSON.stringify(whole)) as object;
}
