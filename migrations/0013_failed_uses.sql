-- A credential that a request used up can be used again if that request got 503. See src/core/grants/uses.ts.

-- The request that used it, as "<instance>.<number>". Null in earlier rows, whose requests count as answered.
alter table grantry.codes add used_by text;
alter table grantry.device_codes add used_by text;
alter table grantry.pushed_requests add used_by text;
alter table grantry.used_proofs add used_by text, add used_at timestamptz not null default now();
alter table grantry.refresh_tokens add used_by text, add retried_at timestamptz;

-- How far each process has reported: its requests up to this number have ended, except for the open ones.
create table grantry.use_reports (
  instance text primary key,
  last_number bigint not null,
  open_numbers bigint[] not null,
  expires_at timestamptz not null
);

-- The requests that got 503.
create table grantry.failed_uses (
  -- The value of used_by, or the digest of the refresh token that was presented.
  key text primary key,
  asked_at timestamptz not null,
  failed_at timestamptz not null,
  expires_at timestamptz not null
);
create index on grantry.failed_uses (expires_at);

-- The latest attempts that were counted, so that one is given back only if it was counted, and only once.
alter table grantry.throttles add attempt_ids text[] not null default '{}';
