create table grantry.suspensions (
  user_id text primary key,
  reason text not null,
  ends_at timestamptz not null
);
create index on grantry.suspensions (ends_at);
