// Describes a user agent in words. Anyone can write that header, so only names from bowser's own lists are shown.
import Bowser from 'bowser';
import { phrase, type Text } from '../../platform/i18n/phrase.js';

const KNOWN_NAMES = new Set([...Object.values(Bowser.BROWSER_MAP), ...Object.values(Bowser.OS_MAP), 'iPhone', 'iPad']);

const SHORT_NAMES: Record<string, string> = {
  'Microsoft Edge': 'Edge',
  'Samsung Internet for Android': 'Samsung Internet',
  'Chrome OS': 'ChromeOS',
};

export function describeDevice(userAgent: string): Text {
  if (!userAgent) return phrase('account.device.unknown');
  const parsed = Bowser.parse(userAgent);
  const [browser, system] = [
    parsed.browser.name,
    parsed.os.name === 'iOS' ? parsed.platform.model : parsed.os.name,
  ].map((name = '') => (KNOWN_NAMES.has(name) ? (SHORT_NAMES[name] ?? name) : undefined));
  if (!system) return browser ?? phrase('account.device.unknown');
  return phrase(browser ? 'account.device.browserOnSystem' : 'account.device.unknownBrowser', { browser, system });
}
