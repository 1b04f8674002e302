-- Work that waits for a server: mail, logout notices, and whatever a module queues.
create table grantry.jobs (
  id text primary key default gen_random_uuid(),
  kind text not null,
  payload jsonb not null,
  attempts integer not null default 0,
  due_at timestamptz not null default now(),
  expires_at timestamptz not null
);
create index on grantry.jobs (kind, due_at);
create index on grantry.jobs (expires_at);

insert into grantry.jobs (id, kind, payload, attempts, due_at, expires_at)
select id, 'mail.send', to_jsonb(sealed_letter), attempts, due_at, expires_at from grantry.outbox;
drop table grantry.outbox;

with due as (delete from grantry.logout_notices where due_at is not null returning *)
insert into grantry.jobs (kind, payload, attempts, due_at, expires_at)
select 'core.logout',
  jsonb_build_object('sid', sid, 'clientId', client_id, 'clientGeneration', client_generation, 'subject', subject),
  attempts, due_at, now() + interval '3 days'
from due;
alter table grantry.logout_notices drop column due_at, drop column attempts;
create unique index on grantry.logout_notices (browser_digest, client_id, subject, client_generation);
