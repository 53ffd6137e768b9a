import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance, FastifySchema } from 'fastify';
import {
  createJsonSchemaTransform,
  createJsonSchemaTransformObject,
} from 'fastify-type-provider-zod';
import { z } from 'zod';

/** A route's schemas, and by name the meaning of each header of its success. */
export interface Documented extends FastifySchema {
  readonly answerHeaders?: Readonly<Record<string, string>>;
}

declare module 'fastify' {
  interface FastifyContextConfig {
    /** A schema for OpenAPI alone, on a route whose message does its own validating. */
    documented?: Documented;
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
    transform(document) {
      const { documented } = document.route.config ?? {};
      if (!documented) return transform(document);
      const { answerHeaders = {}, ...schema } = documented;
      const described = transform({ ...document, schema });
      // Statuses sort as numbers, so the success is first.
      const [success = {}] = Object.values(described.schema.response as Record<string, object>);
      const headers = Object.entries(answerHeaders).map(
        ([name, description]) => [name, { type: 'string', description }] as const,
      );
      Object.assign(success, { headers: Object.fromEntries(headers) });
      return described;
    },
    transformObject: createJsonSchemaTransformObject({ zodToJsonConfig }),
  });
  await app.register(swaggerUi, { routePrefix: '/docs', theme: { title: info.title } });
}
