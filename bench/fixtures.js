export const API = 'https://api.example';
/** At the baseline, which cannot introspect a JWT, this resource's tokens are opaque. */
export const OPAQUE_API = 'https://opaque.example';
export const SCOPE = 'invoices:read';
export const PASSWORD = 'a password for the benchmark';
export const USERS = Array.from({ length: 16 }, (_, index) => `bench${index}@example.com`);

export const CLIENT = {
  client_id: 'bench',
  grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
  redirect_uris: ['https://client.example/callback'],
};
