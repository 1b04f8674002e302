// Zod's JSON Schema, made to read well. Our schemas take text in the place of numbers and booleans, for the sake of
// queries and command lines, and would each come out as "a string or something else".

import { z } from 'zod';
import { scopeList } from '../../core/resources/scope-schemas.js';
import { flag } from '../../platform/settings/values.js';

export type JsonSchema = z.core.JSONSchema.BaseSchema;

const DURATION: JsonSchema = {
  anyOf: [
    { type: 'string', pattern: '^\\d+ ?[smhd]?$', title: 'A duration', examples: ['10m', '12h', '30d'] },
    { type: 'integer', minimum: 0, title: 'Seconds' },
  ],
};

const SCOPES: JsonSchema = {
  anyOf: [
    { type: 'string', title: 'Scopes with spaces between', examples: ['openid email'] },
    { type: 'array', items: { type: 'string' }, title: 'A list of scopes' },
  ],
};

function plainFormOf(schema: z.core.$ZodType): JsonSchema | undefined {
  // A described copy shares its original's definition.
  if (schema._zod.def === flag.def) return { type: 'boolean' };
  if (schema._zod.def === scopeList.def) return SCOPES;
  if (schema instanceof z.ZodDate) return { type: 'string', format: 'date-time' };
  if (!(schema instanceof z.ZodPipe && schema.out instanceof z.ZodNumber)) return undefined;
  const { isInt, minValue, maxValue } = schema.out;
  return isInt ? { type: 'integer', minimum: minValue ?? undefined, maximum: maxValue ?? undefined } : DURATION;
}

/** A part that contains itself is added to `components`, under a name that starts with `name`. */
export function toJsonSchema(
  schema: z.ZodType,
  io: 'input' | 'output',
  { name, components }: { name: string; components: Record<string, JsonSchema> },
): JsonSchema {
  const made = z.toJSONSchema(schema, {
    io,
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }): void {
      const plain = plainFormOf(zodSchema);
      if (plain) Object.assign(jsonSchema, { anyOf: undefined, type: undefined }, plain);
      // Zod leaves out the default of a value that is converted.
      if (zodSchema instanceof z.ZodDefault) jsonSchema.default = zodSchema.def.defaultValue;
      // An answer may gain fields.
      if (io === 'output' && jsonSchema.additionalProperties === false) jsonSchema.additionalProperties = undefined;
      // Most validators cannot read a Unicode property, and would refuse good text.
      if (jsonSchema.pattern?.includes('\\p{')) jsonSchema.pattern = undefined;
      if (!jsonSchema.allOf) return;
      const rest = jsonSchema.allOf.filter(({ pattern }) => !pattern?.includes('\\p{'));
      jsonSchema.allOf = rest.length > 0 ? rest : undefined;
    },
  });
  const moved = JSON.stringify(made).replaceAll('"#/$defs/', `"#/components/schemas/${name}`);
  const { $schema: _, $defs = {}, ...root }: JsonSchema = JSON.parse(moved);
  for (const [key, part] of Object.entries($defs)) components[`${name}${key}`] = part;
  return root;
}
