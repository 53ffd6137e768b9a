import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance, FastifySchema } from 'fastify';
import { createJsonSchemaTransform, jsonSchemaTransformObject } from 'fastify-type-provider-zod';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** A schema for OpenAPI alone, on a route whose message does its own validating. */
    documented?: FastifySchema;
  }
}

/** Serves the OpenAPI page at `/docs`, and its document at `/docs/json`. Call it before any route. */
export async function serveOpenApi(
  app: FastifyInstance,
  info: { readonly title: string; readonly version: string },
  needsToken: boolean,
): Promise<void> {
  const transform = createJsonSchemaTransform({});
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
    transform: (document) =>
      transform({ ...document, schema: document.route.config?.documented ?? document.schema }),
    transformObject: jsonSchemaTransformObject,
  });
  await app.register(swaggerUi, { routePrefix: '/docs', theme: { title: info.title } });
}
