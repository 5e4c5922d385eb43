// The run's data, the shared time axis, and small helpers.

const data = JSON.parse(document.getElementById('data').textContent);
const $ = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** Children that are strings become text, never markup. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Little-endian doubles from base 64. */
function numbers(text) {
  const raw = atob(text);
  const bytes = new Uint8Array(raw.length);
  for (let k = 0; k < raw.length; k++) bytes[k] = raw.charCodeAt(k);
  return new Float64Array(bytes.buffer);
}

/** The first of `count` indices for which `isBefore` is false. */
function bisect(count, isBefore) {
  let [low, high] = [0, count];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isBefore(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}

function format(value, digits) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? 'undefined' : value > 0 ? '∞' : '−∞';
  const rounded = Number(value.toPrecision(clamp(digits, 1, 17)));
  const size = Math.abs(rounded);
  const text = size !== 0 && (size < 1e-4 || size >= 1e7) ? rounded.toExponential().replace('e+', 'e') : String(rounded);
  return text.replaceAll('-', '−');
}

/** `value` to the digit that is worth `resolution`. */
function formatTo(value, resolution, least = 1) {
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(resolution) + 1e-9) + 1;
  return format(value, Number.isFinite(digits) ? Math.max(least, digits) : 6);
}

/** A signal: pairs of a time and a value, decoded when first needed. */
class Signal {
  constructor(entry) {
    Object.assign(this, entry);
  }

  get pairs() {
    return (this.decoded ??= numbers(this.points));
  }

  get length() {
    return this.pairs.length / 2;
  }

  /** The indices from the first point at or after `from` to just past the last one at or before `to`. */
  between(from, to) {
    const { pairs, length } = this;
    return [bisect(length, (k) => pairs[2 * k] < from), bisect(length, (k) => pairs[2 * k] <= to)];
  }

  /** The values on both sides of `t`, or nothing where there are none. */
  at(t) {
    const { pairs } = this;
    const [first, past] = this.between(t, t);
    if (past > first) return [pairs[2 * first + 1], pairs[2 * past - 1]];
    if (this.stems || first === 0 || first === this.length) return null;
    const [t0, v0, t1, v1] = pairs.subarray(2 * first - 2, 2 * first + 2);
    const value = v0 === v1 ? v0 : v0 + ((v1 - v0) * (t - t0)) / (t1 - t0);
    return [value, value];
  }

  /** What the cursor reads. Between points a value is interpolated, so it gets fewer digits. */
  reading(t) {
    const sides = this.at(t);
    if (!sides) return '–';
    if (this.texts) return this.texts[sides[1]] ?? '…';
    const [first, past] = this.between(t, t);
    const isExact = past > first;
    const [before, after] = sides.map((value) => (isExact ? formatTo(value, this.range * 1e-5, 6) : formatTo(value, this.range * 1e-3, 3)));
    return (this.faithful || isExact ? '' : '≈ ') + (before === after ? after : `${before} → ${after}`);
  }
}

const signals = data.signals.map((entry) => new Signal(entry));

/** The stretch of time on show, and the cursor: where it was put, or where the mouse is. */
const view = {
  from: data.start,
  to: data.end,
  pinned: { t: data.start, n: Infinity },
  hovered: null,
  isReady: false,
  onZoom: new Set(),
  onCursor: new Set(),

  get cursor() {
    return this.hovered ?? this.pinned;
  },

  zoom(from, to) {
    const finest = 1e-12 * Math.max(Math.abs(from), Math.abs(to), (data.end - data.start) * 1e-6);
    const width = Math.max(to - from, finest);
    const isAll = width >= data.end - data.start;
    this.from = isAll ? data.start : clamp(from, data.start, data.end - width);
    this.to = isAll ? data.end : this.from + width;
    this.redraw();
  },

  scale(factor, about) {
    this.zoom(about - (about - this.from) * factor, about + (this.to - about) * factor);
  },

  pin(t, n = Infinity) {
    this.pinned = { t, n };
    const half = (this.to - this.from) / 2;
    if (t < this.from || t > this.to) this.zoom(t - half, t + half);
    this.hover(null);
  },

  hover(t) {
    this.hovered = t === null ? null : { t, n: Infinity };
    this.onCursor.forEach((update) => update());
  },

  redraw() {
    if (!this.isReady) return;
    this.onZoom.forEach((draw) => draw());
    this.onCursor.forEach((update) => update());
  },
};
