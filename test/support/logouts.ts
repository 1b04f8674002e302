import { text } from 'node:stream/consumers';
import { decodeJwt } from 'jose';
import { vi } from 'vitest';
import { listen } from './server.js';

/** A client's back-channel logout endpoint. `heard(server)` gives the subjects that it was told of since the last call. */
export async function logoutListener() {
  const subjects = [];
  const { origin: uri } = await listen(async (request, response) => {
    subjects.push(decodeJwt(new URLSearchParams(await text(request)).get('logout_token')).sub);
    response.end();
  });
  async function heard(server) {
    const due = () => server.sql("select from grantry.jobs where kind = 'core.logout'");
    await vi.waitUntil(async () => (await due()).length === 0, 30_000);
    return subjects.splice(0);
  }
  return { uri, heard };
}
