import { mkdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect, inject } from 'vitest';
import { afterwards } from './lifetime.js';

// Chromium would spend half of its CPU time on renderers for its own toolbar and address bar, and on a new frame and a
// spare process for each page load. Pages see no difference.
const COSTLY_FEATURES = [
  'InitialWebUI',
  'PreloadTopChromeWebUI',
  'RenderDocument',
  'SpareRendererForSitePerProcess',
  'WebUIOmniboxAimPopup',
  'WebUIOmniboxFullPopup',
  'WebUIOmniboxPopup',
  'WebUIReloadButton',
];
// Chromium reads only the last --disable-features, so ours repeats those of Playwright's that matter here.
const PLAYWRIGHT_FEATURES = [
  'AvoidCorsURLLoaderRestartOnRedirect',
  'AvoidUnnecessaryBeforeUnloadCheckSync',
  'DestroyProfileOnBrowserClose',
  'HttpsUpgrades',
  'MediaRouter',
  'OptimizationHints',
  'PaintHolding',
  'ThirdPartyStoragePartitioning',
];
const ARGS = [
  // Whatever a page links or redirects to, no name but the machine's own is looked up.
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE *.localhost, EXCLUDE 127.0.0.*',
  `--disable-features=${[...COSTLY_FEATURES, ...PLAYWRIGHT_FEATURES]}`,
  '--disable-gpu',
  '--disable-software-rasterizer',
];

export async function launchBrowser() {
  // Playwright's own handler would keep the worker alive when vitest ends it.
  const browser = await chromium.launch({ executablePath: inject('chromium'), args: ARGS, handleSIGTERM: false });
  afterwards(() => browser.close());
  return async function newPage(options = {}) {
    const context = await browser.newContext(options);
    afterwards(() => context.close());
    context.setDefaultTimeout(15_000);
    const page = await context.newPage();
    const violations = [];
    page.on('console', (message) => /Content Security Policy/.test(message.text()) && violations.push(message.text()));
    return Object.assign(page, { violations });
  };
}

export async function signIn(page, { email, password }) {
  await page.getByLabel('Email or username').fill(email);
  await page.getByLabel('Password').fill(password);
  await page.getByRole('button', { name: 'Sign in' }).click();
}

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');
// Describing the elements that pass, and sending them here, would take longer than the checks.
const FIND_VIOLATIONS = `axe
  .run({ runOnly: ['wcag2a', 'wcag2aa', 'wcag21aa', 'wcag22aa'], resultTypes: ['violations'] })
  .then(({ violations }) => violations)`;

const LOOKS = {
  light: { colorScheme: 'light', width: 1000 },
  dark: { colorScheme: 'dark', width: 1000 },
  narrow: { colorScheme: 'light', width: 320 },
};

/** Checks a page against WCAG in light, dark and at 320 px. With SCREENSHOTS=folder it also keeps the pictures. */
export async function inspect(page, name) {
  await page.waitForLoadState();
  await page.evaluate(AXE);
  for (const [look, { colorScheme, width }] of Object.entries(LOOKS)) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 720 });
    const violations = await page.evaluate(FIND_VIOLATIONS);
    expect(violations.map(({ id, nodes }) => `${name} (${look}): ${id} at ${nodes[0].html}`)).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width);
    if (process.env.SCREENSHOTS) {
      mkdirSync(process.env.SCREENSHOTS, { recursive: true });
      await page.screenshot({
        path: join(process.env.SCREENSHOTS, `${name}-${look}.png`),
        fullPage: true,
        caret: 'initial',
      });
    }
  }
}

/** Works a page with keys alone. It reaches everything by Tab, so what is out of the tab order fails the test. */
export function keyboardOf(page) {
  async function tabTo(target) {
    await target.waitFor();
    await page.waitForLoadState();
    for (let tabs = 0; (await target.and(page.locator(':focus')).count()) === 0; tabs++) {
      if (tabs === 60) throw new Error(`Tab does not reach ${target}`);
      await page.keyboard.press('Tab');
    }
  }
  async function hit(target, key) {
    await tabTo(target);
    await page.keyboard.press(key);
  }
  async function enter(target) {
    await tabTo(target);
    await Promise.all([page.waitForEvent('load'), page.keyboard.press('Enter')]);
  }
  async function type(label, text) {
    await hit(page.getByLabel(label), 'ControlOrMeta+a');
    await page.keyboard.type(text);
  }
  return {
    hit,
    type,
    toggle: (label) => hit(page.getByLabel(label), 'Space'),
    press: (name) => enter(page.getByRole('button', { name })),
    follow: (name) => enter(page.getByRole('link', { name }).first()),
    /** Types, and sends the form from that field. */
    submit: (label, text) => type(label, text).then(() => enter(page.getByLabel(label))),
    async signIn({ email, password }) {
      await type('Email or username', email);
      await this.submit('Password', password);
    },
  };
}
