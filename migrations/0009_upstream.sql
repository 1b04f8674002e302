-- Who a user is at an upstream provider. An email address is never part of that.
create table grantry.upstream_identities (
  id text primary key,
  issuer text not null,
  upstream_subject text not null,
  subject text not null,
  -- Only for the user to recognise it by.
  label text not null,
  created_at timestamptz not null default now(),
  unique (issuer, upstream_subject)
);
create index on grantry.upstream_identities (subject);

create trigger delete_upstream_identities after delete on grantry.users
for each row execute function grantry.delete_rows_of_user('upstream_identities');

-- A trip to a provider, or an identity that came back from one and waits for an account. The row outlives its use, so
-- that a browser that comes late or twice can still be sent on its way.
create table grantry.upstream_attempts (
  digest text primary key,
  browser_digest text not null,
  sealed_data text not null,
  -- Null once it is used.
  open_until timestamptz,
  expires_at timestamptz not null
);
create index on grantry.upstream_attempts (expires_at);
