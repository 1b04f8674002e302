/** Stores an id until a time, in seconds since 1970. True only the first time, also among parallel calls. */
export type IsFirstUse = (id: string, expiresAt: number) => Promise<boolean> | boolean;

const SLOT_SECONDS = 10;

/** When it is full it throws, because to forget a proof early would let it be replayed. */
export function rememberProofs(most: number): IsFirstUse {
  // By when they end, so that a whole slot is forgotten at once.
  const slots = new Map<number, Set<string>>();
  return (id, expiresAt) => {
    let size = 0;
    for (const [endsAt, ids] of slots) {
      if (endsAt < Date.now() / 1000) slots.delete(endsAt);
      else if (ids.has(id)) return false;
      else size += ids.size;
    }
    if (size >= most) throw new Error(`This process holds ${most} DPoP proofs. Give bearer() a dpop.isFirstUse.`);
    const endsAt = Math.ceil(expiresAt / SLOT_SECONDS) * SLOT_SECONDS;
    slots.set(endsAt, (slots.get(endsAt) ?? new Set<string>()).add(id));
    return true;
  };
}
