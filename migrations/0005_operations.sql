-- Resources that are not in the settings.
create table grantry.resources (
  -- The id in its parsed form, by which two spellings are one resource.
  href text primary key,
  definition jsonb not null,
  created_at timestamptz not null default now()
);
create unique index on grantry.resources ((true)) where definition @> '{"default": true}';

-- One row, which counts the changes to what instances keep in memory. They poll it.
create table grantry.changes (
  clients bigint not null default 0,
  resources bigint not null default 0,
  keys bigint not null default 0
);
insert into grantry.changes default values;

create function grantry.count_change() returns trigger language plpgsql as $$
begin
  update grantry.changes set clients = clients + (tg_argv[0] = 'clients')::int,
    resources = resources + (tg_argv[0] = 'resources')::int, keys = keys + (tg_argv[0] = 'keys')::int;
  return null;
end $$;

-- Deferred, so that this row is the last that a transaction locks, and no two can deadlock on it.
create constraint trigger count_new after insert on grantry.clients initially deferred
for each row when (new.source = 'operator') execute function grantry.count_change('clients');

create constraint trigger count_edited after update on grantry.clients initially deferred
for each row when (old.metadata <> new.metadata) execute function grantry.count_change('clients');

create constraint trigger count_deleted after delete on grantry.clients initially deferred
for each row when (old.expires_at is null) execute function grantry.count_change('clients');

create constraint trigger count_change after insert or update of valid_until or delete on grantry.client_secrets
initially deferred for each row execute function grantry.count_change('clients');

create constraint trigger count_change after insert or update or delete on grantry.resources initially deferred
for each row execute function grantry.count_change('resources');

create constraint trigger count_change after insert or update of signs_until, token_ttl or delete on grantry.signing_keys
initially deferred for each row execute function grantry.count_change('keys');

-- These three are pruned by age, so that a change of audit.retention also applies to what is already there.
create table grantry.audit_log (
  id bigint generated always as identity primary key,
  at timestamptz not null,
  action text not null,
  outcome text not null,
  actor text,
  via text,
  address text,
  subject text,
  client_id text,
  details jsonb not null
);
create index on grantry.audit_log (at, id);
create index on grantry.audit_log (subject, at, id) where subject is not null;
create index on grantry.audit_log (client_id, at, id) where client_id is not null;

create table grantry.activity (
  at timestamptz not null,
  kind text not null,
  count bigint not null,
  primary key (at, kind)
);

create table grantry.client_failures (
  id bigint generated always as identity primary key,
  at timestamptz not null,
  client_id text not null,
  failure jsonb not null
);
create index on grantry.client_failures (client_id, id);
create index on grantry.client_failures (at);
