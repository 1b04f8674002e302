// Connections that a test holds. Dropping the test's database ends those that are still open, and pg reports that as
// an `error` event, which fails the whole run if nothing listens. A statement that fails still rejects.
import pg from 'pg';
import { afterwards } from './lifetime.js';

const ignore = () => {};

/** A pool such as an app hands to the server. Its `end()` resolves before its connections have closed. */
export function appPool(config) {
  const pool = new pg.Pool(config).on('error', ignore);
  afterwards(() => pool.end());
  return pool;
}

export async function connectionTo(url) {
  const connection = new pg.Client(url).on('error', ignore);
  await connection.connect();
  afterwards(() => connection.end());
  return connection;
}
