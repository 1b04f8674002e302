// The server does not know the reader's time zone, so a time says either its zone or how far off it is.

/** Each takes a time in ISO 8601. */
type Dates = Record<'day' | 'moment' | 'relative', (time: string) => string>;

const UNITS = [
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const;

export function datesIn(language: string): Dates {
  const day = { year: 'numeric', month: 'short', day: 'numeric', timeZone: 'UTC' } as const;
  const moment = { ...day, hour: 'numeric', minute: '2-digit', timeZoneName: 'short' } as const;
  return {
    day: (time) => new Date(time).toLocaleString(language, day),
    moment: (time) => new Date(time).toLocaleString(language, moment),
    relative(time): string {
      const seconds = (Date.parse(time) - Date.now()) / 1000;
      const format = new Intl.RelativeTimeFormat(language, { numeric: 'auto' });
      const [unit, size] = UNITS.find(([, size]) => Math.abs(seconds) >= size) ?? [];
      return unit && size ? format.format(Math.round(seconds / size), unit) : format.format(0, 'second');
    },
  };
}
