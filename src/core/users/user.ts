import { z } from 'zod';

export interface User {
  /** The `sub` claim. It must never change or pass to someone else. */
  id: string;
  email?: string;
  emailVerified?: boolean;
  username?: string;
  name?: string;
  roles?: readonly string[];
  /** More about the user. Standard claims such as `given_name` or `phone_number` are released under their scopes. */
  details?: Readonly<Record<string, unknown>>;
  /** False stops sign-ins and tokens. */
  active?: boolean;
}

/** A user who has signed in. `authTime` is when, in epoch seconds; `amr` is how (RFC 8176). */
export interface SignedInUser extends User {
  authTime?: number;
  amr?: readonly string[];
}

/** A user who gave the right password. The built-in store adds which of their passwords that was. */
export interface CheckedUser extends User {
  passwordVersion?: number;
}

/** An organization that a user belongs to, with their roles in it. */
export interface Membership {
  /** The claim `org_id`. */
  id: string;
  name: string;
  roles: readonly string[];
}

/** All of a user's roles: those of the server, and those in each of their organizations. */
export interface UserRoles extends Pick<User, 'id' | 'roles'> {
  organizations?: readonly Pick<Membership, 'id' | 'roles'>[];
}

/** Where users come from. */
export interface UserSource {
  find(id: string): Promise<User | null | undefined>;
  /** The user, active or not, if the password is theirs. It should take as long for an unknown user. */
  checkPassword(identity: string, password: string): Promise<User | null | undefined>;
  /** Optional: by what they sign in with, for commands such as `--user EMAIL`. */
  findByIdentity?(identity: string): Promise<User | null | undefined>;
  /** Optional: those of the ids that exist and are active. It lets guards hear sooner of a user who is not. */
  findActive?(ids: readonly string[]): Promise<readonly string[]>;
  /** Optional: the user's memberships, in place of those in Grantry's database. */
  organizations?(userId: string): Promise<readonly Membership[]>;
  /** Optional: the roles and memberships of many users at once. It lets guards hear sooner of a user who has lost one. */
  findRoles?(ids: readonly string[]): Promise<readonly UserRoles[]>;
}

const storable = z.string().regex(/^[^\0\p{Cs}]*$/u, 'contains NUL or half a surrogate pair');
const optional = <Schema extends z.ZodType>(schema: Schema): z.ZodType<z.output<Schema> | undefined> =>
  schema
    .nullish()
    .transform((value) => value ?? undefined)
    .optional();
// Some SQL drivers return booleans as 0 and 1.
const yesOrNo = z.union([z.boolean(), z.literal([0, 1]).transform(Boolean)]);

const anyId = z.union([z.string(), z.int().transform(String)]).pipe(storable.min(1).max(255));

const userSchema = z.object({
  id: anyId,
  email: optional(storable),
  emailVerified: optional(yesOrNo),
  username: optional(storable),
  name: optional(storable),
  roles: optional(z.array(storable)),
  // The details are copied through JSON, so that they can be stored, signed and passed to hooks.
  details: optional(
    z
      .record(z.string(), z.unknown())
      .transform((details): Record<string, unknown> => JSON.parse(JSON.stringify(details))),
  ),
  // A null from a database counts as inactive.
  active: yesOrNo.nullable().transform(Boolean).optional(),
});

/** Keeps only the fields above, so that an app can hand over a whole row without its password hash going any further. */
export function toUser(value: unknown): User {
  const result = userSchema.safeParse(value);
  if (result.success) return result.data;
  throw new TypeError(`Not a user such as { id: "42", email, name, roles }: ${z.prettifyError(result.error)}`);
}

const membershipsSchema = z.array(z.object({ id: anyId, name: storable, roles: optional(z.array(storable)) }));

export function toMemberships(value: unknown): Membership[] {
  const result = membershipsSchema.safeParse(value);
  if (result.success) return result.data.map(({ roles = [], ...organization }) => ({ ...organization, roles }));
  throw new TypeError(
    `Not a list of memberships such as [{ id: "acme", name, roles }]: ${z.prettifyError(result.error)}`,
  );
}

const roleList = z
  .array(z.string())
  .nullish()
  .transform((roles) => roles ?? []);

export const userRolesSchema: z.ZodType<UserRoles[]> = z.array(
  z.object({ id: anyId, roles: roleList, organizations: optional(z.array(z.object({ id: anyId, roles: roleList }))) }),
);

export function toSignedInUser(user: SignedInUser): SignedInUser {
  return Object.assign(toUser(user), { authTime: checkedAuthTime(user.authTime), amr: user.amr?.map(String) });
}

/** Refuses a time in milliseconds, which would lie in the future and so satisfy every `max_age`. */
export function checkedAuthTime(authTime: number | null | undefined): number | undefined {
  if (authTime === undefined || authTime === null) return undefined;
  if (typeof authTime === 'number' && authTime >= 0 && authTime <= Date.now() / 1000 + 300) return Math.floor(authTime);
  throw new TypeError('authTime must be a past time in epoch seconds, such as Math.floor(Date.now() / 1000).');
}

/** Returns what a user signs in with, by which operators and the audit log know them. */
export function loginNameOf(user: Pick<User, 'id' | 'email' | 'username'>): string {
  return user.email ?? user.username ?? user.id;
}

/** Returns the name by which pages address a user. */
export function identityOf(user: User): string {
  return user.email ?? user.username ?? user.name ?? user.id;
}

/** Normalizes an email or username for comparison, ignoring case, surrounding space and Unicode composition. */
export function identityKey(identity: string): string {
  return identity.normalize('NFKC').trim().toLowerCase();
}

export const isSameAddress = (a = '', b = ''): boolean => identityKey(a) === identityKey(b);
