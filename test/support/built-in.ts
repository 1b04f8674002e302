import { endpointsOf } from '../../src/admin/api/endpoints.js';
import { BUILT_IN_MODULES, operationsOf, screensOf } from '../../src/server/features.js';

export const OPERATIONS = operationsOf(BUILT_IN_MODULES);
export const SCREENS = screensOf(BUILT_IN_MODULES);
export const ENDPOINTS = endpointsOf(OPERATIONS);
