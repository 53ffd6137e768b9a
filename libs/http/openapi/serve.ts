import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance } from 'fastify';
import { jsonSchemaTransform } from 'fastify-type-provider-zod';
import { z } from 'zod';
import type { Route } from '../route.ts';
import { withOperations, type Document } from './document.ts';

/**
 * Serves the OpenAPI page at `/docs`, and its document at `/docs/json`. It describes `routes` from
 * their messages, and the routes that are added to `app` after this call from their schemas.
 */
export async function serveOpenApi(
  app: FastifyInstance,
  info: { readonly title: string; readonly version: string },
  needsToken: boolean,
  routes: readonly Route[] = [],
): Promise<void> {
  const bearer = { type: 'http', scheme: 'bearer' } as const;
  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info,
      ...(needsToken && {
        components: { securitySchemes: { bearer } },
        security: [{ bearer: [] }],
      }),
    },
    transform(given) {
      const { schema, url } = usesZod(given.schema) ? jsonSchemaTransform(given) : given;
      return { url, schema: { ...schema, ...(given.route.config?.public && { security: [] }) } };
    },
    transformObject: (given) =>
      withOperations((given as { openapiObject: Document }).openapiObject, routes),
  });
  await app.register(swaggerUi, { routePrefix: '/docs', theme: { title: info.title } });
}

function usesZod(schema: { response?: unknown } = {}): boolean {
  const parts: unknown[] = [
    ...Object.values(schema),
    ...Object.values<unknown>({ ...(schema.response as object) }),
  ];
  return parts.some((part) => part instanceof z.ZodType);
}
