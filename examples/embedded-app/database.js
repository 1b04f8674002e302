// The app's own users table: on PostgreSQL with DATABASE_URL, or else in memory.
import { randomBytes } from 'node:crypto';
import { PGlite } from '@electric-sql/pglite';
import bcrypt from 'bcrypt';
import pg from 'pg';

const connectionString = process.env.DATABASE_URL;
export const pool = connectionString ? new pg.Pool({ connectionString }).on('error', console.error) : undefined;
export const database = pool ?? new PGlite();

export const table = 'ledger_users';
await database.query(`create table if not exists ${table} (
  id serial primary key,
  email text not null unique,
  password_hash text not null,
  role text not null default 'member',
  active boolean not null default true
)`);

export const account = { email: 'member@example.com', password: randomBytes(9).toString('hex') };
await database.query(
  `insert into ${table} (email, password_hash) values ($1, $2) on conflict (email) do update set password_hash = $2`,
  [account.email, await bcrypt.hash(account.password, 10)],
);
