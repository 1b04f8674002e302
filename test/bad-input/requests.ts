// A request to any route that is valid, as far as its schema or its form tells, in parts that can each be spoilt.
import { decode } from '../support/console.js';
import { endpointOf, fieldsNamed, filesOf, newValues, protocolFields } from './samples.js';
import { escaped, send, toForm } from './wire.js';

const HEADERS = `accept accept-language authorization content-type cookie dpop host if-none-match origin referer
  user-agent x-forwarded-for x-request-id access-control-request-headers`.split(/\s+/);
const QUERY = 'next resume client_id ui_locales after search token ticket state user_code'.split(' ');
const TYPED = 'email username name password current client_name redirect_uris code credential description'.split(' ');

export const targetOf = (route, { path, query }) =>
  `${route.path.replace(/[:*](\w+)/g, (_, name) => escaped(path[name]))}?${toForm(query)}`;

/** The fields of a page's forms, with what it shows in them. */
function fieldsOn(html) {
  const controls = [...html.matchAll(/<(?:input|textarea|select|button) [^>]*name="([^"]*)"[^>]*>/g)];
  const sent = controls.filter(([tag]) => !/type="checkbox"/.test(tag) || /checked|name="(scope|grant_t)/.test(tag));
  return Object.fromEntries(
    sent.reverse().map(([tag, name]) => [name, decode(/value="([^"]*)"/.exec(tag)?.[1] ?? '')]),
  );
}

/** Returns the function that makes one. */
export async function validRequests(server, route, method, { agent, subjects = {}, authorization }) {
  // The one form that every browser is shown, signed in or not.
  const { csrf } = fieldsOn((await agent.send(server.url('/oauth2/reset-password'))).html);
  const cookie = [...agent.cookies].map((pair) => pair.join('=')).join('; ');
  const headers = fieldsNamed(HEADERS, { host: new URL(server.issuer).host, cookie, authorization });
  const inPath = route.path.match(/(?<=[:*])\w+/g) ?? [];
  const path = Object.fromEntries(inPath.map((name) => [name, subjects[name] ?? 'unknown']));
  const others = Object.fromEntries(Object.entries(subjects).filter(([name]) => !inPath.includes(name)));

  const endpoint = endpointOf(route);
  if (endpoint) {
    const names = Object.keys(endpoint.operation.input.shape).filter((name) => !inPath.includes(name));
    const files = endpoint.operation.file?.reads;
    return () => {
      const fields = fieldsNamed(names, { ...newValues(), ...others });
      if (endpoint.fieldsIn === 'body') return { path, headers, query: {}, body: fields, encoding: 'json' };
      return {
        path,
        headers,
        query: fields,
        body: files && fieldsNamed(files, filesOf()),
        encoding: 'multipart',
        files,
      };
    };
  }

  const query = { ...fieldsNamed(QUERY, {}), ...others };
  const known = protocolFields(server, route);
  if (method !== 'POST' && method !== 'PUT') return () => ({ path, headers, query: { ...query, ...known } });
  const encoding = route.name.startsWith('oauth.regist') ? 'json' : 'form';
  if (known) return () => ({ path, headers, query, body: { ...known, ...others }, encoding });

  // A route that only takes a form mostly lies one segment below the page that shows it.
  const hasPage = route.methods.includes('GET') || route.name === 'sign-in.submitLogin' || route.name === 'demo.step';
  const target = targetOf({ path: hasPage ? route.path : route.path.replace(/\/\w+$/, '') }, { path, query });
  const page = await send(server, { method: 'GET', target, headers });
  const shown = fieldsOn(page.body);
  const files = [...page.body.matchAll(/<input (?=[^>]*type="file")[^>]*name="([^"]*)"/g)].map(([, name]) => name);
  return () => {
    const typed = files.length > 0 ? filesOf() : { ...fieldsNamed(TYPED, newValues()), ...others };
    const filled = Object.fromEntries(Object.entries(shown).map(([name, value]) => [name, value || typed[name]]));
    const body = { id: undefined, ...fieldsNamed(Object.keys(shown), filled), csrf };
    return { path, headers, query, body, encoding: files.length > 0 ? 'multipart' : 'form', files };
  };
}
