// Canvases with axes, and the gestures of those that share the time axis.

const gutter = () => (innerWidth <= 600 ? 50 : 72);

/** Maps values between `low` and `high` to the pixels between `start` and `end`. */
class Scale {
  constructor([low, high], start, end, { log = false, padding = 0 } = {}) {
    this.warp = log ? Math.log10 : (value) => clamp(value, -5e307, 5e307);
    [low, high] = [this.warp(low), this.warp(high)];
    const size = Math.max(Math.abs(low), Math.abs(high));
    if (!(low <= high) || size < 1e-290) [low, high] = [-1, 1];
    else if (high - low <= 1e-13 * size) [low, high] = [low - 0.1 * size, high + 0.1 * size];
    const spare = padding * (high - low);
    Object.assign(this, { log, start, end, low: low - spare, high: high + spare });
  }

  pixel(value) {
    return this.start + ((this.warp(value) - this.low) / (this.high - this.low)) * (this.end - this.start);
  }

  /** Round values about `spacing` pixels apart, with their labels. */
  ticks(spacing) {
    const count = Math.max(2, Math.abs(this.end - this.start) / spacing);
    const inDecades = this.log && this.high - this.low >= 2;
    const [low, high] = this.log && !inDecades ? [10 ** this.low, 10 ** this.high] : [this.low, this.high];
    const rough = (high - low) / count;
    const unit = 10 ** Math.floor(Math.log10(rough));
    const step = inDecades ? Math.ceil(rough) : unit * [1, 2, 5, 10][[1.4, 3.2, 7.1].filter((limit) => rough / unit >= limit).length];
    const ticks = [];
    for (let k = Math.ceil(low / step - 1e-9); k <= high / step + 1e-9 && ticks.length < 50; k++) {
      const value = inDecades ? 10 ** (k * step) : k * step;
      ticks.push([this.pixel(value), inDecades ? format(value, 1) : formatTo(value, step)]);
    }
    return ticks;
  }
}

/** The least and greatest of the values that an axis can show. */
function extent(log, visit) {
  let [low, high] = [Infinity, -Infinity];
  visit((value) => {
    if (Number.isFinite(value) && (!log || value > 0)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  });
  return [low, high];
}

/** A canvas under a legend, which follows the view until it is removed. */
class Surface {
  constructor(height) {
    this.canvas = element('canvas');
    this.legend = element('div', { className: 'legend bar' });
    this.area = element('div', { className: 'surface' }, this.canvas);
    this.area.style.height = `${height}px`;
    this.node = element('div', { className: 'panel' }, this.legend, this.area);
    this.listeners = [() => this.draw(), () => this.update()];
    view.onZoom.add(this.listeners[0]);
    view.onCursor.add(this.listeners[1]);
  }

  remove() {
    view.onZoom.delete(this.listeners[0]);
    view.onCursor.delete(this.listeners[1]);
    this.node.remove();
  }

  /** Clears the canvas and sets the frame, which leaves `below` pixels for labels. */
  begin(below) {
    const { clientWidth: width, clientHeight: height } = this.area;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    this.frame = { left: gutter(), right: width - 8, top: 1, bottom: height - below };
    const pen = this.canvas.getContext('2d');
    pen.scale(devicePixelRatio, devicePixelRatio);
    return Object.assign(pen, { font: '11px system-ui, Helvetica, Arial, sans-serif', textBaseline: 'middle', lineJoin: 'round' });
  }

  /** Draws the grid and its labels, and clips what follows to the frame. */
  axes(pen, x, y, { xLabel = '', yLabel = '' } = {}) {
    const { left, right, top, bottom } = this.frame;
    Object.assign(pen, { strokeStyle: colour('grid'), fillStyle: colour('faint'), textAlign: 'center' });
    const longest = Math.max(0, ...x.ticks(80).map(([, label]) => pen.measureText(label).width));
    for (const [at, label] of x.ticks(Math.max(70, 1.8 * longest))) {
      pen.strokeRect(Math.round(at) + 0.5, top, 0, bottom - top);
      pen.fillText(label, Math.min(at, right + 8 - pen.measureText(label).width / 2), bottom + 10);
    }
    pen.fillText(xLabel, (left + right) / 2, bottom + 26);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(yLabel, -(top + bottom) / 2, 7, bottom - top);
    pen.restore();
    pen.textAlign = 'right';
    for (const [at, label] of y?.ticks(32) ?? []) {
      pen.strokeRect(left, Math.round(at) + 0.5, right - left, 0);
      pen.fillText(label, left - 6, clamp(at, top + 5, bottom - 3), left - (yLabel ? 21 : 6));
    }
    pen.strokeStyle = colour('rule');
    pen.strokeRect(left + 0.5, top - 0.5, right - left - 1, bottom - top + 1);
    pen.beginPath();
    pen.rect(left - 1, top, right - left + 2, bottom - top);
    pen.clip();
  }
}

/** A surface on the time axis: drag zooms, shift and drag pans, a click puts the cursor. */
class TimeSurface extends Surface {
  constructor(height) {
    super(height);
    this.line = element('div', { className: 'cursor' });
    this.selection = element('div', { className: 'selection', hidden: true });
    this.area.append(this.line, this.selection);
    let press = null;
    const pixel = (event) => clamp(event.clientX - this.area.getBoundingClientRect().left, this.frame.left, this.frame.right);
    const time = (at) => view.from + ((at - this.frame.left) / (this.frame.right - this.frame.left)) * (view.to - view.from);
    const release = () => {
      press = null;
      this.selection.hidden = true;
    };
    const handlers = {
      pointerdown: (event) => {
        if (event.button !== 0) return;
        press = { at: pixel(event), pans: event.shiftKey };
        this.area.setPointerCapture(event.pointerId);
      },
      pointermove: (event) => {
        const at = pixel(event);
        if (press?.pans) {
          const shift = time(press.at) - time(at);
          press.at = at;
          view.zoom(view.from + shift, view.to + shift);
        } else if (press) {
          this.selection.hidden = false;
          const [left, width, height] = [Math.min(at, press.at), Math.abs(at - press.at), this.frame.bottom].map((px) => `${px}px`);
          Object.assign(this.selection.style, { left, width, height });
        }
        view.hover(snapped(time(at), time(at + 4) - time(at)));
      },
      pointerup: (event) => {
        const at = pixel(event);
        if (press && !press.pans) {
          if (Math.abs(at - press.at) > 6) view.zoom(time(Math.min(at, press.at)), time(Math.max(at, press.at)));
          else view.pin(snapped(time(at), time(at + 4) - time(at)));
        }
        release();
      },
      pointercancel: release,
      pointerleave: () => view.hover(null),
      dblclick: () => view.zoom(data.start, data.end),
      wheel: (event) => {
        if (!event.ctrlKey && !event.metaKey) return;
        event.preventDefault();
        view.scale(Math.exp(clamp(event.deltaY, -40, 40) / 100), time(pixel(event)));
      },
    };
    for (const [type, handler] of Object.entries(handlers)) this.area.addEventListener(type, handler, { passive: false });
  }

  timeScale() {
    return (this.x = new Scale([view.from, view.to], this.frame.left, this.frame.right));
  }

  update() {
    const { t } = view.cursor;
    this.line.hidden = t < view.from || t > view.to;
    Object.assign(this.line.style, { left: `${this.x.pixel(t)}px`, height: `${this.frame.bottom}px` });
  }
}

/** The time of the nearest event within `reach` of `t`, or else `t`. */
function snapped(t, reach) {
  const next = bisect(data.events.length, (k) => data.events[k][0] < t);
  const near = [data.events[next - 1]?.[0], data.events[next]?.[0]].filter((other) => Math.abs(other - t) <= reach);
  return near.sort((a, b) => Math.abs(a - t) - Math.abs(b - t))[0] ?? t;
}
