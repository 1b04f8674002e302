-- The users of an import while its file arrives, so that no transaction stays open for an upload. A crash empties the
-- table, which the import notices.
create unlogged table grantry.staged_users (
  import uuid not null,
  line integer not null,
  id text,
  email text,
  username text,
  email_key text,
  username_key text,
  email_verified boolean not null,
  name text,
  password_hash text,
  roles text[] not null,
  details jsonb not null,
  active boolean not null,
  staged_at timestamptz not null default now(),
  primary key (import, line)
);
create index on grantry.staged_users (staged_at);
