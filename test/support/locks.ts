import pg from 'pg';

/** Takes a lock with this statement. Returns the function that gives it up. */
export async function holdLock(url, statement) {
  const holder = new pg.Client(url).on('error', () => {});
  await holder.connect();
  await holder.query(`begin; ${statement}`);
  return () => holder.end();
}

/** Refresh tokens can then be read, but not used up. */
export const lockRefreshTokens = (url) => holdLock(url, 'lock table grantry.refresh_tokens in share mode');
