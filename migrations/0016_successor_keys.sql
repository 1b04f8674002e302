-- The keys from which refresh tokens' successors have been derived, as one sealed list. See src/core/keys/successor-keys.ts.
create table grantry.successor_keys (
  only_row boolean primary key default true check (only_row),
  sealed text not null
);
