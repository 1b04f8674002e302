// An account can be recovered while one of its credentials is being verified. So the statement that stores a sign-in or
// a grant checks again that the credential is valid, and locks its row. A concurrent recovery then either commits first
// and fails that check, or waits and revokes what was stored.

export type Credential =
  | { kind: 'password'; subject: string; version: number }
  | { kind: 'passkey'; id: string }
  | { kind: 'link'; issuer: string; sub: string };

/** Returns an SQL condition, and appends its parameters to `values`. */
export function selectIsCredentialValid(credential: Credential | undefined, values: unknown[]): string {
  const param = (value: unknown): string => `$${values.push(value)}`;
  const locked = (rows: string): string => `exists (select from grantry.${rows} for share)`;
  switch (credential?.kind) {
    case 'password':
      return locked(
        `users where id = ${param(credential.subject)} and active and password_version = ${param(credential.version)}`,
      );
    case 'passkey':
      return locked(`passkeys where factor_id = ${param(credential.id)} and stands_alone`);
    case 'link':
      return locked(
        `upstream_identities where issuer = ${param(credential.issuer)} and upstream_subject = ${param(credential.sub)}`,
      );
    default:
      return 'true';
  }
}
