-- Columns named digest hold the SHA-256 of a random value; columns named sealed_* are encrypted with the server's
-- secret. Rows are pruned once expires_at has passed.

create table grantry.users (
  id text primary key,
  email text,
  username text,
  -- The two above as sign-in compares them. Made by the server, because lower() depends on the database's locale.
  email_key text unique,
  username_key text unique,
  email_verified boolean not null default false,
  name text,
  password_hash text,
  -- Other software made the hash. It is replaced at the next sign-in.
  password_imported boolean not null default false,
  roles text[] not null default '{}',
  details jsonb not null default '{}',
  active boolean not null default true,
  created_at timestamptz not null default now(),
  check (email_key is not null or username_key is not null)
);
create index on grantry.users (coalesce(email_key, username_key), id);
create index on grantry.users using gin (roles);
create index on grantry.users (id) where active and 'admin' = any (roles);

create table grantry.signing_keys (
  kid text primary key,
  alg text not null,
  public_jwk jsonb not null,
  -- Null once it signs no more.
  sealed_private_jwk text,
  created_at timestamptz not null default now(),
  signs_from timestamptz not null,
  -- Null for the newest key of an algorithm.
  signs_until timestamptz,
  -- In seconds, the longest life that a token of this key can have.
  token_ttl integer not null,
  expires_at timestamptz
);
create unique index on grantry.signing_keys (alg) where signs_until is null;

create table grantry.sessions (
  digest text primary key,
  sealed_data text not null,
  created_at timestamptz not null default now(),
  seen_at timestamptz not null default now(),
  expires_at timestamptz not null
);
create index on grantry.sessions (expires_at);

create table grantry.sign_ins (
  id text primary key,
  subject text not null,
  address text not null,
  user_agent text not null,
  browser_digest text not null,
  created_at timestamptz not null default now(),
  seen_at timestamptz not null default now(),
  expires_at timestamptz not null
);
create index on grantry.sign_ins (subject);
create index on grantry.sign_ins (created_at, id);
create index on grantry.sign_ins (expires_at);

create table grantry.pending_authorizations (
  digest text primary key,
  browser_digest text not null,
  sealed_data text not null,
  expires_at timestamptz not null
);
create index on grantry.pending_authorizations (expires_at);

-- A subject is a string and not a foreign key, because an embedding app brings its own users.
create table grantry.consents (
  subject text not null,
  client_id text not null,
  resource text not null,
  scopes text[] not null,
  -- Asked for and not granted. While such a scope is optional, the user is not asked about it again.
  declined text[] not null default '{}',
  created_at timestamptz not null default now(),
  primary key (subject, client_id, resource)
);

-- One row per authorization. Its code, refresh tokens and access tokens all die with it.
create table grantry.grants (
  id text primary key,
  subject text not null,
  client_id text not null,
  scopes text[] not null,
  resources text[] not null,
  -- The user as the app described them, where no user source can be asked again.
  profile jsonb,
  -- The claim that ties its access tokens to an address or a user agent.
  binding jsonb,
  -- The sign-in through which it was made. No foreign key, because a grant outlives a logout.
  sign_in text,
  created_at timestamptz not null default now(),
  revoked_at timestamptz,
  revoked_for text,
  -- When the last of its access tokens expires.
  tokens_until timestamptz not null,
  expires_at timestamptz not null
);
create index on grantry.grants (subject, client_id);
create index on grantry.grants (tokens_until);
create index on grantry.grants (expires_at);

-- A code stays as long as its grant, so that a late replay is still recognised.
create table grantry.codes (
  digest text primary key,
  grant_id text not null references grantry.grants on delete cascade,
  payload jsonb not null,
  used_at timestamptz
);
create index on grantry.codes (grant_id);

create table grantry.refresh_tokens (
  digest text primary key,
  grant_id text not null references grantry.grants on delete cascade,
  payload jsonb not null,
  used_at timestamptz,
  -- With the token itself and the server's secret, it gives what a retry within the grace window gets.
  successor_salt text,
  expires_at timestamptz not null
);
create index on grantry.refresh_tokens (grant_id);
create index on grantry.refresh_tokens (expires_at);

create table grantry.throttles (
  key text primary key,
  attempts integer not null,
  expires_at timestamptz not null
);
create index on grantry.throttles (expires_at);
