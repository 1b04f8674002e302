-- Apps that users register in the developer portal.
alter table grantry.clients
  drop constraint clients_source_check,
  add constraint clients_source_check check (source in ('operator', 'registration', 'document', 'portal')),
  -- The owner.
  add column subject text,
  add constraint clients_owner_check check ((source = 'portal') = (subject is not null)),
  -- The metadata as an operator approved it.
  add column approved_metadata jsonb,
  -- Derived, so that no edit can keep the mark: another name, or one more address, scope or grant type, loses it.
  add column approved boolean not null
    generated always as (coalesce(approved_metadata @> (metadata - 'disabled'), false)) stored;
create index on grantry.clients (subject) where subject is not null;

create constraint trigger count_portal_change after insert or update of approved_metadata on grantry.clients
initially deferred for each row when (new.source = 'portal') execute function grantry.count_change('clients');

create trigger delete_apps after delete on grantry.users
for each row execute function grantry.delete_rows_of_user('clients');

-- An app also goes with its owner, and guards must then hear of the tokens that it got for itself, which have no grant.
create function grantry.publish_deleted_app() returns trigger language plpgsql as $$
begin
  insert into grantry.revocations (type, id, resources, expires_at)
  select 'client', old.id, '{}', now() + make_interval(mins => 6, secs => coalesce(max(token_ttl), 0)) from grantry.signing_keys
  on conflict do nothing;
  delete from grantry.client_failures where client_id = old.id;
  return null;
end $$;

create trigger publish_deleted_app after delete on grantry.clients
for each row when (old.source = 'portal') execute function grantry.publish_deleted_app();
