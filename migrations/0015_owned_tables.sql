-- The tables whose rows belong to a user or a client, as the modules declare them at each start. The database keeps the
-- list, so that the rows go with their owner also where a process without the module deletes that owner.
create table grantry.owned_tables (
  module text not null,
  name text not null,
  owner text not null check (owner in ('user', 'client')),
  owner_column text not null,
  -- A module declares a table before the one that it references.
  position integer not null,
  primary key (module, name, owner)
);

create function grantry.delete_owned_rows(kind text, id text) returns void language plpgsql as $$
declare
  owned record;
begin
  -- The table of a module that is no longer used may have been dropped.
  for owned in select name, owner_column from grantry.owned_tables
    where owner = kind and to_regclass(format('grantry.%I', name)) is not null order by module, position
  loop
    execute format('delete from grantry.%I where %I = $1', owned.name, owned.owner_column) using id collate "default";
  end loop;
end $$;

drop function grantry.delete_rows_of_user cascade;

create function grantry.delete_rows_of_user() returns trigger language plpgsql as $$
begin
  perform grantry.delete_owned_rows('user', old.id);
  return null;
end $$;

create trigger delete_owned_rows after delete on grantry.users
for each row execute function grantry.delete_rows_of_user();

create or replace function grantry.release_client_id(client text) returns void language sql as $$
  select grantry.delete_owned_rows('client', client);
  update grantry.resources set definition = definition || jsonb_strip_nulls(jsonb_build_object(
    'introspectors', (definition -> 'introspectors') - client, 'clients', (definition -> 'clients') - client))
  where definition -> 'introspectors' ? client or definition -> 'clients' ? client;
$$;

create or replace function grantry.forget_declared_client() returns trigger language plpgsql as $$
begin
  insert into grantry.former_clients (id, generation) values (old.id, old.generation) on conflict do nothing;
  -- Where another app has the id by now, the rows are that app's.
  if not exists (select from grantry.declared_clients where id = old.id)
    and not exists (select from grantry.clients where id = old.id collate "C")
  then
    perform grantry.delete_owned_rows('client', old.id);
  end if;
  return null;
end $$;
