import { keyOf, type JsonSchema, type WireSchema } from '../wire-schema.ts';

const referenceTo = (name: string) => `#/components/schemas/${name}`;

const isDefinition = (value: unknown): value is string =>
  typeof value === 'string' && value.startsWith('#/$defs/');

/** A document's named schemas. Equal ones share a name; one that differs gets a number after it. */
export class Components {
  readonly schemas: Record<string, JsonSchema>;

  constructor(schemas: Record<string, JsonSchema> = {}) {
    this.schemas = Object.assign(Object.create(null) as object, schemas);
  }

  /** Names a schema, unless it has a name already, and gives a reference to it. */
  add(wish: string, schema: JsonSchema): JsonSchema {
    if (schema.$ref) return schema;
    let number = 1;
    while (!this.#fits(nameOf(wish, number), schema)) number++;
    this.schemas[nameOf(wish, number)] = schema;
    return { $ref: referenceTo(nameOf(wish, number)) };
  }

  /**
   * Names the definitions that a part of `wire` needs, and gives that part with references to them.
   * A definition without an id is named after `owner`.
   */
  adopt(wire: WireSchema, owner: string, part: JsonSchema = wire.root): JsonSchema {
    const numbers = new Map<string, number>();
    const name = (key: string) => {
      if (!numbers.has(key)) numbers.set(key, 1);
      return nameOf(key.startsWith('__schema') ? `${owner}Part` : key, numbers.get(key));
    };
    const relink = (schema: JsonSchema = {}) =>
      JSON.parse(JSON.stringify(schema), (keyword, value: unknown) =>
        keyword === '$ref' && isDefinition(value) ? referenceTo(name(keyOf(value))) : value,
      ) as JsonSchema;
    // A new name changes the definitions that refer to it, so each clash starts the search anew.
    search: for (;;) {
      const adopted = relink(part);
      const added = new Map<string, JsonSchema>();
      for (const [key, number] of numbers) {
        const definition = relink(wire.definitions[key]);
        if (added.has(name(key)) || !this.#fits(name(key), definition)) {
          numbers.set(key, number + 1);
          continue search;
        }
        added.set(name(key), definition);
      }
      Object.assign(this.schemas, Object.fromEntries(added));
      return adopted;
    }
  }

  #fits(name: string, schema: JsonSchema): boolean {
    return JSON.stringify(this.schemas[name] ?? schema) === JSON.stringify(schema);
  }
}

function nameOf(wish: string, number = 1): string {
  return wish.replace(/[^\w.-]/g, '_') + (number > 1 ? number : '');
}
