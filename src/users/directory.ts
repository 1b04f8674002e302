import { toUser, type User, type UserSource } from './user.js';

/** The user source in use, with its answers checked. */
export interface Users {
  /** False if the app gave a source of its own. */
  isBuiltIn: boolean;
  find(id: string): Promise<User | undefined>;
  checkPassword(identity: string, password: string): Promise<User | undefined>;
}

export function createUsers(source: UserSource, isBuiltIn: boolean): Users {
  const checked = (user: User | null | undefined): User | undefined => (user ? toUser(user) : undefined);
  return {
    isBuiltIn,
    find: async (id) => checked(await source.find(id)),
    checkPassword: async (identity, password) => checked(await source.checkPassword(identity, password)),
  };
}

export function ifActive(user: User | undefined): User | undefined {
  return user?.active === false ? undefined : user;
}
