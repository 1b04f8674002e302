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
