import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance } from 'fastify';
import type { Route } from '../route.ts';
import { withOperations, type Document } from './document.ts';
import { puttingZodAside } from './plain-routes.ts';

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
    transform: ({ schema, url, route }) => ({
      url,
      schema: {
        ...puttingZodAside({ ...schema } as never),
        ...(route.config?.public && { security: [] }),
      },
    }),
    transformObject: (given) =>
      withOperations((given as { openapiObject: Document }).openapiObject, routes),
  });
  await app.register(swaggerUi, { routePrefix: '/docs', theme: { title: info.title } });
}
