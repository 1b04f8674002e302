import { groupBy, isOk, isUnknown, verdict } from './events.js';

const KINDS = ['code', 'device code', 'pushed request', 'DPoP proof', 'client assertion', 'mail link'];

/** A credential is a test if it succeeded, and another attempt with it was answered. */
export function checkSingleUse(events) {
  return KINDS.map((kind) => {
    const answered = events.filter((event) => event.spends === kind && !isUnknown(event));
    const contested = [...groupBy(answered, 'value').values()].filter((all) => all.length > 1 && all.some(isOk));
    return verdict(`no ${kind} succeeds twice`, contested, (all) => all.filter(isOk).length > 1);
  });
}
