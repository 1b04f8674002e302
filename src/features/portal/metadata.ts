// The client metadata that a developer may set. A form can set nothing else.

import { clientName, redirectUris } from '../../core/clients/self-registered.js';
import type { ClientMetadata } from '../../core/clients/settings.js';
import { describeScope } from '../../core/resources/resources.js';
import { type Phrase, phrase, type Text } from '../../platform/i18n/phrase.js';
import type { Reply } from '../account/index.js';
import type { PortalDeps } from './index.js';

const MAX_URIS = 20;
const MAX_URI_LENGTH = 500;

type AppMetadata = Required<Pick<ClientMetadata, 'client_name' | 'redirect_uris' | 'grant_types' | 'scope'>>;

interface Choice {
  value: string;
  label: Text;
  code: string;
}

export function choicesFor({ settings, resources }: PortalDeps): Record<'grantTypes' | 'scopes', Choice[]> {
  const { portal } = settings;
  return {
    grantTypes: portal.grantTypes.map((value) => {
      const code = value.replace(/.*:/, '');
      return { value, code, label: phrase(`portal.grant.${code}`) };
    }),
    scopes: portal.scopes.map((value) => ({ value, code: value, label: describeScope(value, resources.all) })),
  };
}

/** Grant types and scopes that the settings do not allow are dropped, since the page has no box for them. */
export function readMetadata(
  { settings: { portal } }: PortalDeps,
  form: URLSearchParams,
  isPublic: boolean,
): { description: AppMetadata; errors: Reply['errors'] } {
  const checked = (name: string, allowed: string[]): string[] =>
    allowed.filter((each) => form.getAll(name).includes(each));
  const lines = (form.get('redirect_uris') ?? '').split('\n').map((line) => line.trim());
  const description = {
    client_name: form.get('client_name')?.trim() ?? '',
    redirect_uris: [...new Set(lines.filter(Boolean))],
    grant_types: checked('grant_types', portal.grantTypes),
    scope: checked('scope', portal.scopes),
  };
  const errors = {
    client_name: clientName.safeParse(description.client_name).success ? undefined : phrase('portal.nameInvalid'),
    redirect_uris: checkRedirectUris(description),
    grant_types: checkGrantTypes(description, isPublic),
    scope: description.scope.length > 0 ? undefined : phrase('portal.scopesMissing'),
  };
  return { description, errors: Object.values(errors).some(Boolean) ? errors : undefined };
}

function checkRedirectUris({ redirect_uris: uris, grant_types }: AppMetadata): Phrase | undefined {
  if (uris.length === 0 && grant_types.includes('authorization_code')) return phrase('portal.redirectUrisMissing');
  if (uris.length > MAX_URIS || uris.some(({ length }) => length > MAX_URI_LENGTH))
    return phrase('portal.redirectUrisTooMany', { most: MAX_URIS, longest: MAX_URI_LENGTH });
  const uri = uris.find((each) => !redirectUris.safeParse([each]).success);
  return uri ? phrase('portal.redirectUrisInvalid', { uri }) : undefined;
}

function checkGrantTypes({ grant_types }: AppMetadata, isPublic: boolean): Phrase | undefined {
  if (grant_types.every((type) => type === 'refresh_token')) return phrase('portal.grantTypesMissing');
  return isPublic && grant_types.includes('client_credentials') ? phrase('portal.grantTypesNeedSecret') : undefined;
}
