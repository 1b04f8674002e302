-- A grant that was asked for without offline_access names its browser, so that a logout there can end it.
alter table grantry.grants
  add column browser_digest text,
  -- Its client is trusted, so any logout ends it. Otherwise only one that the client itself asks for does.
  add column ends_at_any_logout boolean not null default false;
create index on grantry.grants (browser_digest) where browser_digest is not null;

-- Rises with each new password, so that a sign-in which checked the old one cannot finish after the change.
alter table grantry.users add column password_version integer not null default 0;

-- Whoever was in the account could have made the key, so recovering the account ends it.
alter table grantry.api_keys add column made_by_user boolean not null default false;
update grantry.api_keys set made_by_user = true where id in (
  select details ->> 'id' from grantry.audit_log
  where action in ('api-keys create', 'api-keys roll') and via in ('account', 'app'));

-- A recovery makes a passkey wait for the new password, and puts an address that the user chose lately in doubt.
alter table grantry.passkeys add column stands_alone boolean not null default true;
alter table grantry.users
  add column email_changed_at timestamptz,
  add column is_email_in_doubt boolean not null default false;
update grantry.users set email_changed_at = at from (
  select subject, max(at) as at from grantry.audit_log where details ->> 'change' = 'email_changed' group by subject) as changed
where id = subject;

-- Those of the scopes that were given on a page which did not say that the app stays connected.
alter table grantry.consents add column one_visit_scopes text[] not null default '{}';

-- False if the user agreed to one visit only. Such a grant gives no refresh token.
alter table grantry.grants add column is_lasting boolean not null default true;
