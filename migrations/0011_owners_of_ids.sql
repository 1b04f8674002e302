-- An id has one owner. A deleted user's id is never given to anyone else. A client's id can be, so each of its owners has a
-- generation, and a grant or consent holds only for the generation that it was given to.

-- Only digests are kept, because an id can be a person's name.
create table grantry.former_users (
  digest text primary key,
  -- Of the id with the email, or else the username, so that the same person can be brought back. Null if unknown.
  owner_digest text
);

create function grantry.digest_of_id(id text) returns text language sql stable as $$
  select encode(sha256(convert_to(id, 'UTF8')), 'base64')
$$;

insert into grantry.former_users (digest)
select distinct grantry.digest_of_id(subject) from grantry.audit_log
where action = 'users delete' and outcome = 'done' and subject is not null;

-- What the settings last said of a user, so that a start can tell what the operator has changed since.
create table grantry.declared_users (
  subject text primary key references grantry.users on delete cascade,
  declaration jsonb not null,
  password_hash text not null,
  -- With 'disabled', leaving the settings is what switched the user off, so coming back switches them on.
  removal text check (removal in ('removed', 'disabled'))
);

-- True until the first start, which finds users whose earlier declaration nobody has recorded.
alter table grantry.changes add column has_unrecorded_users boolean not null default false;
update grantry.changes set has_unrecorded_users = exists (select from grantry.users);

alter table grantry.clients add column generation integer not null default 0;
alter table grantry.grants add column client_generation integer not null default 0;
alter table grantry.consents
  add column client_generation integer not null default 0,
  drop constraint consents_pkey,
  add primary key (subject, client_id, resource, client_generation);

-- Each app that the settings have declared under an id. expires_at is set while they do not.
alter table grantry.declared_clients
  add column generation integer not null default 0,
  -- What the app is recognised by: its name, its redirect URIs, and an HMAC of its secret or keys.
  add column traits jsonb not null default '{}',
  -- The lists of stored resources that named it when another app took its id. It gets them back if it returns.
  add column listings jsonb not null default '[]',
  drop constraint declared_clients_pkey,
  add primary key (id, generation);

-- Where a declared client hides a stored one, the grants are the declared one's.
delete from grantry.declared_clients where expires_at is not null and id in (select id collate "default" from grantry.clients);
update grantry.clients set generation = 1 where id in (select id collate "C" from grantry.declared_clients);

-- Clients that are disabled or long gone have no row, but can still have consents and grants.
insert into grantry.declared_clients (id, expires_at)
select client_id, now() + interval '30 days' from (
  select client_id from grantry.consents union select client_id from grantry.grants where revoked_at is null
  except select id collate "default" from grantry.clients) as unlisted
on conflict do nothing;

-- The codes of their grants are the only record of where these apps are.
update grantry.declared_clients set traits = jsonb_build_object('redirectUris', array(
  select distinct payload ->> 'redirectUri' from grantry.grants join grantry.codes on grant_id = grants.id
  where client_id = declared_clients.id and payload ? 'redirectUri' limit 100));

-- Clients that are gone for good. Their grants and consents count for nothing, and are deleted in the background.
create table grantry.former_clients (
  id text not null,
  generation integer not null,
  is_purged boolean not null default false,
  primary key (id, generation)
);
create index on grantry.former_clients (id) where not is_purged;

-- A token that a client got for itself names no grant, so those of an id's earlier owner are told apart by their time.
alter table grantry.revocations
  drop constraint revocations_type_check,
  add constraint revocations_type_check check (type in ('token', 'grant', 'key', 'client', 'earlier_client')),
  add column issued_before bigint;

create function grantry.next_generation(client text) returns integer language sql stable as $$
  select coalesce(max(generation) + 1, 0) from (
    select generation from grantry.clients where id = client collate "C"
    union all select generation from grantry.declared_clients where id = client
    union all select generation from grantry.former_clients where id = client) as earlier
$$;

create function grantry.set_generation() returns trigger language plpgsql as $$
begin
  new.generation = grantry.next_generation(new.id collate "default");
  return new;
end $$;

create trigger set_generation before insert on grantry.clients for each row execute function grantry.set_generation();

-- When every token that is issued now has expired, with a margin for clocks and for an instance that hears late.
create function grantry.end_of_tokens() returns timestamptz language sql stable as $$
  select now() + make_interval(mins => 6, secs => coalesce(max(token_ttl), 0)) from grantry.signing_keys
$$;

-- Drops what names a client by its id alone. These rows are few, however many users the client has.
create function grantry.release_client_id(client text) returns void language sql as $$
  delete from grantry.device_codes where client_id = client;
  delete from grantry.pushed_requests where client_id = client;
  delete from grantry.client_failures where client_id = client;
  update grantry.resources set definition = definition || jsonb_strip_nulls(jsonb_build_object(
    'introspectors', (definition -> 'introspectors') - client, 'clients', (definition -> 'clients') - client))
  where definition -> 'introspectors' ? client or definition -> 'clients' ? client;
$$;

alter table grantry.logout_notices add column client_generation integer not null default 0;
drop index grantry.logout_notices_browser_digest_client_id_subject_idx;
create unique index on grantry.logout_notices (browser_digest, client_id, subject, client_generation) where due_at is null;

create index on grantry.logout_notices (client_id);

drop trigger publish_deleted_app on grantry.clients;
drop function grantry.publish_deleted_app;

create or replace function grantry.forget_client() returns trigger language plpgsql as $$
begin
  perform grantry.release_client_id(old.id collate "default");
  -- No user has authorized a client that still expires, so it has no tokens.
  if old.expires_at is null then
    insert into grantry.former_clients (id, generation) values (old.id, old.generation) on conflict do nothing;
    insert into grantry.revocations (type, id, resources, expires_at) values ('client', old.id, '{}', grantry.end_of_tokens())
    on conflict (type, id) do update set expires_at = excluded.expires_at;
  end if;
  return null;
end $$;

create function grantry.forget_declared_client() returns trigger language plpgsql as $$
begin
  insert into grantry.former_clients (id, generation) values (old.id, old.generation) on conflict do nothing;
  return null;
end $$;

create trigger forget_when_pruned after delete on grantry.declared_clients
for each row execute function grantry.forget_declared_client();

-- An API could not tell a client's own token from that of a user with the same id (RFC 9700 §4.15), present or past.
create function grantry.is_user_id(given text) returns boolean language sql stable as $$
  select exists (select from grantry.users where id = given)
    or exists (select from grantry.former_users where digest = grantry.digest_of_id(given))
$$;

create function grantry.is_client_id(given text) returns boolean language sql stable as $$
  select grantry.next_generation(given) > 0
$$;
