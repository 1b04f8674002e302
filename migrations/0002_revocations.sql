-- What is revoked while access tokens for it may still be in date. Introspection and the guards' feed both read it.
create table grantry.revocations (
  type text not null check (type in ('token', 'grant', 'key', 'client')),
  id text not null,
  resources text[] not null,
  -- The feed's cursor is a snapshot, so it skips no row whose transaction committed late.
  txid xid8 not null default pg_current_xact_id(),
  expires_at timestamptz not null,
  primary key (type, id)
);
create index on grantry.revocations (txid);
create index on grantry.revocations (expires_at);

-- A trigger, so that no way of revoking a grant can miss the feed.
create function grantry.publish_revoked_grant() returns trigger language plpgsql as $$
begin
  insert into grantry.revocations (type, id, resources, expires_at) values ('grant', new.id, new.resources, new.tokens_until)
  on conflict (type, id) do update set expires_at = excluded.expires_at, txid = excluded.txid;
  return null;
end $$;

create trigger publish_revocation after update of revoked_at, tokens_until on grantry.grants
for each row when (new.revoked_at is not null and new.tokens_until > now() - interval '5 minutes')
execute function grantry.publish_revoked_grant();

-- Disabling or deleting a user ends their grants and sign-ins for good: a stolen token does not come back with the account.
create function grantry.revoke_grants_of_user() returns trigger language plpgsql as $$
begin
  update grantry.grants set revoked_at = now(), revoked_for = 'user_inactive' where subject = old.id and revoked_at is null;
  delete from grantry.sign_ins where subject = old.id;
  delete from grantry.consents where subject = old.id and tg_op = 'DELETE';
  return null;
end $$;

create trigger revoke_when_disabled after update of active on grantry.users
for each row when (not new.active) execute function grantry.revoke_grants_of_user();

create trigger revoke_when_deleted after delete on grantry.users
for each row execute function grantry.revoke_grants_of_user();

-- The ids of the clients that the settings have declared, so that a server can tell guards which are gone.
create table grantry.declared_clients (
  id text primary key,
  -- Null while it is declared.
  expires_at timestamptz
);
