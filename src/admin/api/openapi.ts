// The OpenAPI 3.1 document. It is public, so it holds nothing of a server but its name and addresses.

import { PATHS } from '../../core/paths.js';
import { ADMIN_WRITE } from '../../core/resources/admin-scopes.js';
import type { Resource } from '../../core/resources/resources.js';
import { PROBLEM_TYPE, problemSchema } from '../../platform/http/failures.js';
import type { Site } from '../../platform/http/site.js';
import type { Endpoint } from './endpoints.js';
import { describeDownload, describeUpload } from './files.js';
import { type JsonSchema, toJsonSchema } from './json-schema.js';

type Components = Record<string, JsonSchema>;

const PROBLEMS = {
  400: ['Invalid', 'The input needs a change'],
  401: ['Unauthorized', 'There is no live token for this API'],
  403: ['Forbidden', 'The token lacks the scope, or its user is no admin'],
  default: ['Problem', 'Any other error, such as 404, 409, 413 or 503'],
} as const;

const tagOf = ({ name }: Endpoint): string => name.replace(/ .*/, '');

export function describeApi(site: Site, api: Resource, endpoints: Endpoint[]): object {
  const schemas: Components = {};
  schemas.Problem = toJsonSchema(problemSchema, 'output', { name: 'Problem', components: schemas });
  const paths: Record<string, object> = {};
  for (const endpoint of endpoints) {
    const path = endpoint.path.replace(/:(\w+)/g, '{$1}');
    paths[path] = { ...paths[path], [endpoint.method.toLowerCase()]: describeEndpoint(endpoint, schemas) };
  }
  const flow = { tokenUrl: site.url(PATHS.token), scopes: Object.fromEntries(api.scopes) };
  const content = { [PROBLEM_TYPE]: { schema: { $ref: '#/components/schemas/Problem' } } };
  return {
    openapi: '3.1.0',
    info: { title: api.name, version: '1' },
    servers: [{ url: api.id }],
    tags: [...new Set(endpoints.map(tagOf))].map((name) => ({ name })),
    paths,
    components: {
      schemas,
      responses: Object.fromEntries(
        Object.values(PROBLEMS).map(([name, description]) => [name, { description, content }]),
      ),
      securitySchemes: {
        oauth: {
          type: 'oauth2',
          description: 'Only a client with admin: true can have these scopes.',
          flows: {
            clientCredentials: flow,
            authorizationCode: { authorizationUrl: site.url(PATHS.authorize), ...flow },
          },
        },
      },
    },
  };
}

function describeEndpoint(endpoint: Endpoint, components: Components): object {
  const { name, operation, scope, status } = endpoint;
  const operationId = name.replace(/[ -](.)/g, (_, letter) => letter.toUpperCase());
  const input = toJsonSchema(operation.input, 'input', { name: `${operationId}Input`, components });
  const output = toJsonSchema(operation.output, 'output', { name: `${operationId}Result`, components });
  const problems = Object.entries(PROBLEMS).map(([key, [name]]) => [key, { $ref: `#/components/responses/${name}` }]);
  return {
    operationId,
    summary: operation.summary,
    tags: [tagOf(endpoint)],
    security: [...new Set([scope, ADMIN_WRITE])].map((each) => ({ oauth: [each] })),
    ...describeRequest(endpoint, input),
    ...describeUpload(endpoint),
    responses: {
      [status]: {
        description: status === 201 ? 'Created' : 'Done',
        ...(endpoint.hasLocation && { headers: { Location: { schema: { type: 'string', format: 'uri' } } } }),
        content: describeDownload(endpoint) ?? { 'application/json': { schema: output } },
      },
      ...Object.fromEntries(problems),
    },
  };
}

function describeRequest({ pathFields, fieldsIn }: Endpoint, input: JsonSchema): object {
  const fields = Object.entries(input.properties ?? {}) as [string, JsonSchema][];
  const inBody = (name: string): boolean => fieldsIn === 'body' && !pathFields.includes(name);
  const parameters = fields
    .filter(([name]) => !inBody(name))
    .map(([name, { description, ...schema }]) => {
      const place = pathFields.includes(name) ? 'path' : 'query';
      return { name, in: place, required: place === 'path' || input.required?.includes(name), description, schema };
    });
  const properties = fields.filter(([name]) => inBody(name));
  if (properties.length === 0) return { parameters };
  const required = input.required?.filter(inBody) ?? [];
  const schema = { ...input, properties: Object.fromEntries(properties), required };
  return { parameters, requestBody: { required: required.length > 0, content: { 'application/json': { schema } } } };
}
