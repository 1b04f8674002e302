import { earliest, isInDate, isOk, isRefused, isUnknown, verdict } from './events.js';

const RECORDS = { user: 'find user', 'client secret': 'use client', 'API key': 'use API key' };
const REVOCABLE = { 'access token': 'introspect', 'refresh token': 'refresh', ...RECORDS };

export function checkDurability(events, { mustBeAlive, mustBeDead }) {
  const answersTo = (op) => events.filter((event) => event.op === op && !isUnknown(event));
  const creations = events.filter((event) => event.creates && isOk(event));
  const createdAt = earliest(creations.map(({ creates, end, lag = 0 }) => [creates, end + lag]));
  const mustExist = (event) => event.start > createdAt(event.about) && mustBeAlive(event);
  const mustFail = (event) => mustBeDead(event) && isInDate(event, event.end);

  return [
    ...Object.entries(REVOCABLE).map(([kind, op]) =>
      verdict(`no revoked ${kind} comes back`, answersTo(op).filter(mustFail), isOk),
    ),
    checkFeed(events),
    ...Object.entries(RECORDS).map(([kind, op]) =>
      verdict(`no created ${kind} is lost`, answersTo(op).filter(mustExist), isRefused),
    ),
  ];
}

/** A guard has heard of a revocation by the end of the first poll that it begins afterwards. */
function checkFeed(events) {
  const polls = events.filter(({ heard }) => heard);
  const heardAt = earliest(polls.flatMap(({ heard, end }) => heard.map((id) => [id, end])));
  const due = events
    .filter((event) => event.listedAs && isOk(event))
    .map((revocation) => ({ ...revocation, dueAt: polls.find(({ start }) => start > revocation.end)?.end }))
    .filter((revocation) => revocation.dueAt && isInDate(revocation, revocation.dueAt));
  return verdict('the feed names each revocation', due, ({ listedAs, dueAt }) => heardAt(listedAs) > dueAt);
}
