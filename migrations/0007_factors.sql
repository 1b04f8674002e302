-- Deletes a deleted user's rows of the table that the trigger names. A subject is no foreign key, because it can be
-- another user source's.
create function grantry.delete_rows_of_user() returns trigger language plpgsql as $$
begin
  execute format('delete from %I.%I where subject = $1', tg_table_schema, tg_argv[0]) using old.id;
  return null;
end $$;

-- A user who has a row here must give a second factor after a password.
create table grantry.factors (
  id text primary key,
  subject text not null,
  kind text not null check (kind in ('totp', 'passkey')),
  created_at timestamptz not null default now(),
  last_used_at timestamptz
);
create index on grantry.factors (subject);

create trigger delete_factors after delete on grantry.users
for each row execute function grantry.delete_rows_of_user('factors');

create table grantry.totp_seeds (
  factor_id text primary key references grantry.factors on delete cascade,
  sealed_seed text not null,
  -- Tells the server's secrets apart, so that a start finds the seeds to seal again without opening any.
  sealed_with text not null,
  -- No code of this time step or an earlier one is taken again.
  last_step bigint not null
);
create index on grantry.totp_seeds (sealed_with);

create table grantry.passkeys (
  factor_id text primary key references grantry.factors on delete cascade,
  name text not null,
  credential_id text not null unique,
  public_key text not null,
  user_handle text not null,
  sign_count bigint not null,
  transports text[] not null
);

create table grantry.recovery_codes (
  subject text not null,
  digest text not null,
  primary key (subject, digest)
);

create trigger delete_recovery_codes after delete on grantry.users
for each row execute function grantry.delete_rows_of_user('recovery_codes');
