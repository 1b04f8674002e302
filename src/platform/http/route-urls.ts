import { suggest } from '../settings/suggest.js';
import type { Site } from './site.js';

/** The public URL of a route. Params fill its path's `:name` and `*name`, and the rest become the query. */
export type UrlOf = (route: string, params?: Record<string, string | number | undefined>) => string;

export function urlsOf(site: Site, routes: readonly { name: string; path: string; atRoot?: boolean }[]): UrlOf {
  const byName = new Map(routes.map((route) => [route.name, route]));
  return (name, params = {}) => {
    const route = byName.get(name);
    if (!route) throw new TypeError(`There is no route named ${name}.${suggest(name, byName.keys())}`);
    const rest = new Map(Object.entries(params).flatMap(([key, value]) => (value == null ? [] : [[key, `${value}`]])));
    const path = route.path.replace(/([:*])(\w+)/g, (_, kind, key) => {
      const value = rest.get(key) ?? '';
      const segments = kind === '*' ? value.split('/') : [value];
      // A browser resolves a dot segment however it is encoded, and would end at another route.
      if (segments.some((segment) => /^\.{0,2}$/.test(segment))) {
        throw new TypeError(`The route ${name} needs the parameter ${key}, which cannot be empty, "." or "..".`);
      }
      rest.delete(key);
      return segments.map(encodeURIComponent).join('/');
    });
    const query = new URLSearchParams([...rest]).toString();
    return `${site.origin}${route.atRoot ? '' : site.path}${path}${query && `?${query}`}`;
  };
}
