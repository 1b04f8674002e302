create table grantry.api_keys (
  -- The public part of the key.
  id text primary key,
  subject text not null,
  -- An app without a user source named the owner, so nobody can be asked about them.
  vouched boolean not null,
  name text not null,
  resource text not null,
  scopes text[] not null,
  -- Of the secret part. An imported key has a bcrypt hash instead, until its first use.
  digest text,
  imported_hash text,
  created_at timestamptz not null default now(),
  last_used_at timestamptz,
  -- Null for a key that does not expire. An expired key stays listed until it is revoked.
  valid_until timestamptz,
  -- It has a successor, and lives only for the overlap.
  rolled boolean not null default false,
  -- The row stays, so that importing the same file again does not bring a key back.
  revoked_at timestamptz,
  check ((digest is null) <> (imported_hash is null))
);
create index on grantry.api_keys (subject);
create index on grantry.api_keys (created_at, id) where revoked_at is null;

create function grantry.revoke_api_keys_of_user() returns trigger language plpgsql as $$
begin
  update grantry.api_keys set revoked_at = now() where subject = old.id and revoked_at is null;
  return null;
end $$;

create trigger revoke_api_keys_when_deleted after delete on grantry.users
for each row execute function grantry.revoke_api_keys_of_user();
