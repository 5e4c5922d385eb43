// Uses reports as a reader would. Every test also fails on a console error or a request for anything but the page.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { after, test } from 'node:test';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';

const root = fileURLToPath(new URL('../..', import.meta.url));
const program = resolve(root, process.env.CARGO_TARGET_DIR ?? 'target', 'debug/epicycle');
const onPath = process.env.PATH.split(delimiter).flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)));
const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
assert.ok(executablePath, 'no Chromium found: install it, or set CHROMIUM to its path');

const folder = mkdtempSync(join(tmpdir(), 'epicycle-'));
const browser = await chromium.launch({ executablePath });
after(async () => {
  await browser.close();
  rmSync(folder, { recursive: true });
});

const TANKS = join(root, 'tests/browser/tanks.toml');

function written(text) {
  writeFileSync(join(folder, 'model.toml'), text);
  return join(folder, 'model.toml');
}

async function withReport(model, { exitCode = 0, ...options }, use) {
  const file = join(folder, 'report.html');
  const run = spawnSync(program, ['run', model, '--report', file], { encoding: 'utf8' });
  assert.equal(run.status, exitCode, run.stderr);
  const page = await browser.newPage({ viewport: { width: 1200, height: 900 }, ...options });
  const [errors, requests] = [[], []];
  page.on('console', (message) => ['error', 'warning'].includes(message.type()) && errors.push(message.text()));
  page.on('pageerror', (error) => errors.push(error.stack));
  page.on('request', (request) => requests.push(request.url()));
  await page.goto(pathToFileURL(file).href);
  try {
    await use(page, statSync(file).size);
  } finally {
    await page.close();
    assert.deepEqual(errors, []);
  }
  assert.deepEqual(requests, [pathToFileURL(file).href]);
}

const span = (page) => page.locator('#time').evaluate(({ dataset }) => [Number(dataset.from), Number(dataset.to)]);
const reading = (page, name) => page.locator('#plots .entry').filter({ hasText: new RegExp(`^${name}`) }).locator('output').textContent();
const litModes = (page) => page.locator('#sheet .mode.active').evaluateAll((modes) => modes.map((mode) => mode.dataset.mode));
const near = (actual, expected, tolerance) => assert.ok(Math.abs(actual - expected) <= tolerance, `${actual} is not ${expected}`);

/** The place on the first plot of a share of the time on show. The frame is 72 and 8 pixels in from the edges. */
async function spot(page, share) {
  const { x, y, width } = await page.locator('#plots .surface').first().boundingBox();
  return [x + 72 + share * (width - 80), y + 40];
}

test('dragging zooms every plot, and a double click shows all again', () =>
  withReport(TANKS, {}, async (page) => {
    const pictures = () => page.locator('canvas').evaluateAll((all) => all.map((canvas) => canvas.toDataURL()));
    const before = await pictures();
    await page.mouse.move(...(await spot(page, 0.2)));
    await page.mouse.down();
    await page.mouse.move(...(await spot(page, 0.6)));
    await page.mouse.up();
    const [from, to] = await span(page);
    near(from, 0.2 * 7.75, 0.01);
    near(to, 0.6 * 7.75, 0.01);
    (await pictures()).forEach((picture, k) => assert.notEqual(picture, before[k]));
    await page.click('#zoom-in');
    near((await span(page)).reduce((start, end) => end - start), (to - from) / 2, 1e-9);
    await page.mouse.dblclick(...(await spot(page, 0.5)));
    assert.deepEqual(await span(page), [0, 7.75]);
  }));

test('the cursor reads values, and both sides of a jump', () =>
  withReport(TANKS, {}, async (page) => {
    await page.mouse.move(...(await spot(page, 0.1)));
    const t = Number((await page.textContent('#now')).slice(4));
    near(t, 0.775, 0.01);
    near(Number(await reading(page, 'x')), Math.cos(t), 1e-3);
    await page.mouse.move(...(await spot(page, 6.5 / 7.75)));
    assert.deepEqual([await reading(page, 'count'), await reading(page, 'ping')], ['0 → 10', '3']);
  }));

test('a row of events moves the cursor, and each instance lights its own mode', () =>
  withReport(TANKS, {}, async (page) => {
    assert.equal(await page.locator('#rows tbody tr').count(), 7 + 3 + 2);
    await page.fill('#event-search', 'SLOW draining->filling');
    await page.click('#rows tbody tr');
    assert.deepEqual([await page.textContent('#event-count'), await page.textContent('#now')], ['1 of 12', 't = 5']);
    assert.deepEqual(await page.locator('#lanes .entry').allTextContents(), ['fastdraining', 'slowfilling']);
    await page.click('#sheet .link[data-path="fast"]');
    assert.deepEqual(await litModes(page), ['draining']);
    await page.locator('#crumbs button').first().click();
    await page.press('#sheet .link[data-path="slow"]', 'Enter');
    assert.deepEqual(await litModes(page), ['filling']);
  }));

test('signals can be chosen, and plotted against each other', () =>
  withReport(TANKS, {}, async (page) => {
    await page.click('#choose');
    await page.getByRole('button', { name: 'count', exact: true }).click();
    assert.equal(await page.locator('#plots .panel').count(), 5);
    await page.selectOption('#up', { label: 'v' });
    await page.selectOption('#across', { label: 'x' });
    await page.click('#against');
    const radii = await page.evaluate('pairUp(signals[2], signals[3]).points.map((point) => Math.hypot(...point))');
    assert.ok(radii.length > 100);
    radii.forEach((radius) => near(radius, 1, 1e-3));
    assert.equal(await page.getAttribute('#portraits canvas', 'aria-label'), 'Plot of v, x');
  }));

test('names stay text, and a dark phone needs no sideways scrolling', () =>
  withReport(TANKS, { colorScheme: 'dark', viewport: { width: 360, height: 740 } }, async (page) => {
    assert.equal(await page.textContent('h1'), 'tanks </script><img src=x onerror=alert(1)><!--');
    assert.equal(await page.locator('img, b').count(), 0);
    assert.match(await page.textContent('#rows'), /<b>count<\/b>/);
    await page.click('#choose');
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  }));

test('a run that ends where it starts still has a working page', () =>
  withReport(written('state.x = 2\ninvariant = "x < 1"\nrun.stop = 1'), { exitCode: 3 }, async (page) => {
    assert.match(await page.textContent('.outcome'), /Blocked at t = 0.*x < 1/s);
    assert.equal(await reading(page, 'x'), '2');
  }));

test('a long run is thinned to a page that keeps its peaks', () => {
  const model = 'state = { x = 1, v = 0 }\nder = { x = "v", v = "-x" }\nrun = { stop = 50000, solver = "rk4", step = 0.02 }\n[[plot]]\nx = "x"\ny = "v"';
  return withReport(written(model), {}, async (page, bytes) => {
    assert.ok(bytes < 10e6);
    const { points } = await page.evaluate('pairUp(signals[0], signals[1])');
    assert.ok(points.length > 1000);
    points.forEach((point) => near(Math.hypot(...point), 1, 1e-3));
  });
});
