import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance, FastifySchema } from 'fastify';
import {
  createJsonSchemaTransform,
  createJsonSchemaTransformObject,
} from 'fastify-type-provider-zod';
import { z } from 'zod';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** A schema for OpenAPI alone, on a route whose message does its own validating. */
    documented?: FastifySchema;
  }
}

// A codec travels as its input, in answers too.
const zodToJsonConfig = {
  override({ zodSchema, jsonSchema }: { zodSchema: unknown; jsonSchema: Record<string, unknown> }) {
    if (!(zodSchema instanceof z.ZodCodec)) return;
    const { $schema: _, ...wire } = z.toJSONSchema(zodSchema, {
      io: 'input',
      unrepresentable: 'any',
    });
    for (const key in jsonSchema) delete jsonSchema[key];
    Object.assign(jsonSchema, wire);
  },
};

/** Serves the OpenAPI page at `/docs`, and its document at `/docs/json`. Call it before any route. */
export async function serveOpenApi(
  app: FastifyInstance,
  info: { readonly title: string; readonly version: string },
  needsToken: boolean,
): Promise<void> {
  const transform = createJsonSchemaTransform({ zodToJsonConfig });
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
    transformObject: createJsonSchemaTransformObject({ zodToJsonConfig }),
  });
  await app.register(swaggerUi, { routePrefix: '/docs', theme: { title: info.title } });
}
