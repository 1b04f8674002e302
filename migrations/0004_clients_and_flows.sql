-- Clients that are not in the settings.
create table grantry.clients (
  -- In the order in which the server sorts the declared ones.
  id text collate "C" primary key,
  source text not null check (source in ('operator', 'registration', 'document')),
  -- With the names of RFC 7591, and no secret.
  metadata jsonb not null,
  -- Of the token with which a registered client manages itself.
  registration_digest text unique,
  created_at timestamptz not null default now(),
  -- Only a self-registered client has one, until a user first authorizes it.
  expires_at timestamptz
);
create index on grantry.clients (expires_at) where expires_at is not null;

create table grantry.client_secrets (
  id text primary key,
  client_id text collate "C" not null references grantry.clients on delete cascade,
  -- A secret that a person chose, or that was imported, has a slow hash instead.
  digest text,
  hash text,
  created_at timestamptz not null default now(),
  last_used_at timestamptz,
  -- Set when it gets a successor.
  valid_until timestamptz,
  check ((digest is null) <> (hash is null))
);
create index on grantry.client_secrets (client_id);

create index on grantry.grants (client_id);
create index on grantry.consents (client_id);

-- Nothing of a deleted client passes to a later one with its id.
create function grantry.forget_client() returns trigger language plpgsql as $$
begin
  update grantry.grants set revoked_at = now(), revoked_for = 'client_deleted' where client_id = old.id and revoked_at is null;
  delete from grantry.consents where client_id = old.id;
  -- These are few, and short-lived.
  delete from grantry.device_codes where client_id = old.id;
  delete from grantry.pushed_requests where client_id = old.id;
  -- Or each stranger's registration would leave some behind for as long as the audit log is kept.
  delete from grantry.client_failures where client_id = old.id;
  return null;
end $$;

create trigger forget_when_deleted after delete on grantry.clients
for each row execute function grantry.forget_client();

create table grantry.device_codes (
  digest text primary key,
  -- An HMAC, because a user code is short enough to be guessed from a plain hash.
  user_code_mac text not null unique,
  client_id text not null,
  request jsonb not null,
  -- Null until the user has decided.
  decision jsonb,
  grant_id text references grantry.grants on delete cascade,
  poll_interval integer not null,
  polled_at timestamptz,
  used_at timestamptz,
  expires_at timestamptz not null
);
create index on grantry.device_codes (grant_id);
create index on grantry.device_codes (expires_at);

create table grantry.pushed_requests (
  digest text primary key,
  client_id text not null,
  sealed_params text not null,
  used_at timestamptz,
  expires_at timestamptz not null
);
create index on grantry.pushed_requests (expires_at);

-- The client assertions and DPoP proofs that have been used.
create table grantry.used_proofs (
  digest text primary key,
  expires_at timestamptz not null
);
create index on grantry.used_proofs (expires_at);

-- A client at which a browser has signed a user in, and which wants to hear of the logout.
create table grantry.logout_notices (
  sid text primary key,
  browser_digest text not null,
  client_id text not null,
  subject text not null,
  -- Null until the logout, and then the time of the next attempt.
  due_at timestamptz,
  attempts integer not null default 0,
  expires_at timestamptz not null
);
create unique index on grantry.logout_notices (browser_digest, client_id, subject) where due_at is null;
create index on grantry.logout_notices (subject);
create index on grantry.logout_notices (due_at) where due_at is not null;
create index on grantry.logout_notices (expires_at);
