import { stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { hashFault } from '../../../platform/crypto/foreign-hash.js';
import { listProblems, SetupError } from '../../../platform/settings/setup-error.js';
import { readTextFile } from '../../../platform/settings/text-file.js';
import { identityKey, type User, type UserSource } from '../user.js';
import { foreignPasswords } from './foreign-passwords.js';

// The file must be unchanged for this long. htpasswd rewrites it in place, and a half-written file would make users
// look deleted, which revokes their grants.
const SETTLE_MS = 100;

// By convention, a hash that starts with "!" or "*" locks the user.
const LOCKED = /^[!*]/;

interface Entry {
  line: number;
  name: string;
  hash: string;
}

interface Content {
  byName: Map<string, Entry>;
  problems: string[];
}

/** The users of an htpasswd file, which is read again when it changes. A user's name is also their id. */
export function htpasswdUserSource(path: string): UserSource {
  let content = read(path);
  if (content.problems.length > 0) throw listProblems(`${path} needs a change:`, content.problems);
  let version: string | undefined;

  async function versionOnDisk(): Promise<string> {
    const { ino, size, mtimeMs, ctimeMs } = await stat(path);
    return [ino, size, mtimeMs, ctimeMs].join();
  }

  async function entries(): Promise<Map<string, Entry>> {
    let seen = await versionOnDisk();
    for (let tries = 0; seen !== version; tries++) {
      if (tries === 20) throw new Error(`${path} keeps changing.`);
      const [fresh, before] = [read(path), seen];
      seen = await sleep(SETTLE_MS).then(versionOnDisk);
      if (seen === before) [content, version] = [fresh, seen];
    }
    return content.byName;
  }

  /** Names that differ only in case are different users, and each must be typed exactly. */
  async function entryOf(identity: string): Promise<Entry | undefined> {
    const all = await entries();
    const key = identityKey(identity);
    const [alike, another] = [...all.values()].filter(({ name }) => identityKey(name) === key);
    return all.get(identity) ?? (another ? undefined : alike);
  }

  const checkPassword = foreignPasswords(path, async () => [...(await entries()).values()].map(({ hash }) => hash));
  return {
    find: async (id) => toUser((await entries()).get(id)),
    findByIdentity: async (identity) => toUser(await entryOf(identity)),
    async findActive(ids): Promise<string[]> {
      const all = await entries();
      return ids.filter((id) => all.has(id));
    },
    async checkPassword(identity, password): Promise<User | undefined> {
      const entry = await entryOf(identity);
      return (await checkPassword(entry?.hash, password)) ? toUser(entry) : undefined;
    },
  };
}

function toUser(entry: Entry | undefined): User | undefined {
  return entry && { id: entry.name, username: entry.name, ...(entry.name.includes('@') && { email: entry.name }) };
}

function read(path: string): Content {
  const text = readTextFile(path);
  if (text === undefined) throw new SetupError(`There is no htpasswd file at ${path}.`);
  const { byName, problems }: Content = { byName: new Map(), problems: [] };
  for (const [index, written] of text.split('\n').entries()) {
    const line = index + 1;
    // A third field is a comment.
    const [name = '', hash] = written.split(':').map((field) => field.trim());
    if (name.startsWith('#') || !written.trim()) continue;
    const earlier = byName.get(name);
    if (!name || hash === undefined) {
      problems.push(`Line ${line} is not of the form name:hash.`);
    } else if (earlier) {
      problems.push(`Line ${line} repeats the user of line ${earlier.line}. Keep one.`);
    } else if (!LOCKED.test(hash)) {
      const fault = hashFault(hash);
      if (fault) problems.push(`Line ${line} has ${fault}. Set the password again with: htpasswd -B`);
      byName.set(name, { line, name, hash });
    }
  }
  return { byName, problems };
}
