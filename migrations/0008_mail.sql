-- Mail that has not been handed to the SMTP server yet.
create table grantry.outbox (
  id text primary key,
  sealed_letter text not null,
  attempts integer not null default 0,
  due_at timestamptz not null default now(),
  expires_at timestamptz not null
);
create index on grantry.outbox (due_at);
create index on grantry.outbox (expires_at);

create table grantry.mail_links (
  digest text primary key,
  -- Null for a sign-up, which has no account yet.
  subject text,
  sealed_data text not null,
  -- Null once it is used or void. The row stays for a while, so that its page can offer a new link.
  usable_until timestamptz,
  expires_at timestamptz not null
);
create index on grantry.mail_links (subject);
create index on grantry.mail_links (expires_at);

create function grantry.void_links_of_user() returns trigger language plpgsql as $$
begin
  update grantry.mail_links set usable_until = null where subject = old.id and usable_until is not null;
  return null;
end $$;

create trigger void_links after update on grantry.users for each row
when ((old.password_hash, old.email_key, old.active) is distinct from (new.password_hash, new.email_key, new.active))
execute function grantry.void_links_of_user();

create trigger delete_mail_links after delete on grantry.users
for each row execute function grantry.delete_rows_of_user('mail_links');

-- The language of each user's last sign-in, for mail that no request of theirs causes.
create table grantry.mail_languages (
  subject text primary key,
  language text not null
);

create trigger delete_mail_languages after delete on grantry.users
for each row execute function grantry.delete_rows_of_user('mail_languages');
