// Checking a credential takes time, in which the account can be recovered. So the statement that stores a sign-in or a
// grant asks again whether the credential holds. Its row lock makes a recovery either wait, and end what was stored, or
// be seen.

export type Credential =
  | { kind: 'password'; subject: string; version: number }
  | { kind: 'passkey'; id: string }
  | { kind: 'link'; issuer: string; sub: string };

/** An SQL condition. It adds what it needs to the statement's `values`. */
export function stillHolds(credential: Credential | undefined, values: unknown[]): string {
  const place = (value: unknown): string => `$${values.push(value)}`;
  const locked = (rows: string): string => `exists (select from grantry.${rows} for share)`;
  switch (credential?.kind) {
    case 'password':
      return locked(
        `users where id = ${place(credential.subject)} and active and password_version = ${place(credential.version)}`,
      );
    case 'passkey':
      return locked(`passkeys where factor_id = ${place(credential.id)} and stands_alone`);
    case 'link':
      return locked(
        `upstream_identities where issuer = ${place(credential.issuer)} and upstream_subject = ${place(credential.sub)}`,
      );
    default:
      return 'true';
  }
}
