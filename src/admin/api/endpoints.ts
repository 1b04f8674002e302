// Each operation as HTTP sees it. The routes and the OpenAPI document are both made from this list.

import type { Operation, OperationDeps } from '../../core/operations/operation.js';
import type { OperationName } from '../../core/operations/operations.js';
import { ADMIN_READ, ADMIN_WRITE } from '../../core/resources/admin-scopes.js';
import type { Route } from '../../platform/http/routes.js';

export interface Endpoint {
  name: OperationName;
  operation: Operation;
  method: Route['methods'][number];
  /** Below the API's own path. */
  path: string;
  /** The fields of the input that the path gives. */
  pathFields: string[];
  /** Where the other fields are. */
  fieldsIn: 'query' | 'body';
  /** The least that allows it. */
  scope: string;
  status: 200 | 201;
  /** It creates something that has an address of its own. */
  hasLocation: boolean;
}

function toEndpoint(name: string, operations: OperationDeps['operations'], operation: Operation): Endpoint {
  const [method, path] = operation.route.split(' ') as [Endpoint['method'], string];
  return {
    name: name as OperationName,
    operation,
    method,
    path,
    pathFields: path.match(/(?<=:)\w+/g) ?? [],
    fieldsIn: method === 'GET' || method === 'DELETE' || operation.file ? 'query' : 'body',
    scope: operation.access === 'read' ? ADMIN_READ : ADMIN_WRITE,
    status: / (create|roll|rotate-secret)$/.test(name) ? 201 : 200,
    hasLocation: name.endsWith(' create') && Object.hasOwn(operations, name.replace(/create$/, 'show')),
  };
}

/** A fixed segment comes before a parameter that would also match it, as OpenAPI has it. */
export function endpointsOf(operations: OperationDeps['operations']): Endpoint[] {
  return Object.entries(operations)
    .map(([name, operation]) => toEndpoint(name, operations, operation))
    .sort((a, b) => a.pathFields.length - b.pathFields.length);
}
