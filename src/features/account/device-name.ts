// A user agent in words. It is the browser's own claim, so only names from these lists are shown.
import { phrase, type Text } from '../../platform/i18n/phrase.js';

// The first that matches counts, since most browsers also name those that they descend from.
const BROWSERS = Object.entries({
  Edge: /\bEdg(e|A|iOS)?\//,
  Opera: /\b(OPR|OPT|Opera)\//,
  'Samsung Internet': /\bSamsungBrowser\//,
  Firefox: /\b(Firefox|FxiOS)\//,
  Chrome: /(Chrome|Chromium|CriOS)\//,
  Safari: /\bSafari\//,
});

const SYSTEMS = Object.entries({
  iPhone: /\biPhone\b/,
  iPad: /\biPad\b/,
  Android: /\bAndroid\b/,
  ChromeOS: /\bCrOS\b/,
  Windows: /\bWindows\b/,
  macOS: /\bMacintosh\b/,
  Linux: /\bLinux\b/,
});

export function describeDevice(userAgent: string): Text {
  const [browser, system] = [BROWSERS, SYSTEMS].map((list) => list.find(([, mark]) => mark.test(userAgent))?.[0]);
  if (!system) return browser ?? phrase('account.device.unknown');
  return phrase(browser ? 'account.device.browserOnSystem' : 'account.device.unknownBrowser', { browser, system });
}
