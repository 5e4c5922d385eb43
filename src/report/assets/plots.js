// Plots against time, plots of one signal against another, and the choice of both.

const hue = (number) => `c${number % 8}`;

/** Fills a plot's legend, and returns a function that brings its readings up to date. */
function writeLegend(surface, { title, onClose }, entries) {
  if (title) surface.legend.append(element('strong', {}, title));
  const outputs = entries.map(([signal, tint]) => {
    const [swatch, output] = [element('i', { hidden: !tint }), element('output')];
    swatch.style.background = `var(--${tint})`;
    surface.legend.append(element('span', { className: 'entry' }, swatch, signal.name, output));
    return output;
  });
  if (onClose) {
    surface.legend.append(element('button', { className: 'plain close', ariaLabel: 'Remove this plot', onclick: onClose }, '✕'));
  }
  surface.canvas.role = 'img';
  surface.canvas.ariaLabel = `Plot of ${entries.map(([signal]) => signal.name).join(', ')}`;
  return () => entries.forEach(([signal], k) => (outputs[k].value = signal.reading(view.cursor.t)));
}

class TimePlot extends TimeSurface {
  constructor(plot, height) {
    super(height);
    this.plot = plot;
    this.read = writeLegend(this, plot, plot.y.map((signal, k) => [signal, hue(k)]));
  }

  draw() {
    const { y: shown, logY, flipY, yLabel } = this.plot;
    const pen = this.begin(20);
    const range = extent(logY, (include) => {
      for (const signal of shown) {
        const [first, past] = signal.between(view.from, view.to);
        for (let k = first; k < past; k++) include(signal.pairs[2 * k + 1]);
        (signal.stems ? [0] : [signal.at(view.from)?.[0], signal.at(view.to)?.[1]]).forEach(include);
      }
    });
    const ends = [this.frame.bottom, this.frame.top];
    const [x, y] = [this.timeScale(), new Scale(range, ...(flipY ? ends.reverse() : ends), { log: logY, padding: 0.08 })];
    const { texts } = shown[0];
    if (texts?.length <= 8 && shown.length === 1) {
      y.ticks = () => texts.map((text, level) => [y.pixel(level), text]).filter((_, level) => level >= y.low && level <= y.high);
    }
    this.axes(pen, x, y, { yLabel });
    shown.forEach((signal, k) => {
      pen.strokeStyle = pen.fillStyle = colour(hue(k));
      (signal.stems ? drawStems : drawLine)(pen, signal, x, y);
    });
  }

  update() {
    super.update();
    this.read();
  }
}

function drawLine(pen, signal, x, y) {
  const { pairs } = signal;
  const [first, past] = signal.between(view.from, view.to);
  const isDense = past - first > 4 * (x.end - x.start);
  pen.lineWidth = isDense && !signal.faithful ? 1 : 1.6;
  pen.beginPath();
  // Points that share a column of pixels are drawn as their first, least, greatest and last.
  let [column, low, high, last, isDown] = [NaN, 0, 0, 0, false];
  const flush = () => isDown && low < high && [low, high, last].forEach((level) => pen.lineTo(column, level));
  const add = (t, value) => {
    const [across, level] = [isDense ? Math.round(2 * x.pixel(t)) / 2 : x.pixel(t), y.pixel(value)];
    const isDrawn = Number.isFinite(value) && Number.isFinite(level);
    if (isDrawn && isDown && across === column) {
      [low, high, last] = [Math.min(low, level), Math.max(high, level), level];
      return;
    }
    flush();
    if (isDrawn) pen[isDown ? 'lineTo' : 'moveTo'](across, level);
    [column, low, high, last, isDown] = [across, level, level, level, isDrawn];
  };
  add(view.from, signal.at(view.from)?.[0]);
  for (let k = first; k < past; k++) add(pairs[2 * k], pairs[2 * k + 1]);
  add(view.to, signal.at(view.to)?.[1]);
  flush();
  pen.stroke();
}

function drawStems(pen, signal, x, y) {
  const [first, past] = signal.between(view.from, view.to);
  const ground = y.log ? y.start : y.pixel(0);
  const radius = past - first < (x.end - x.start) / 8 ? 3 : 1.3;
  for (let k = first; k < past; k++) {
    const [across, level] = [x.pixel(signal.pairs[2 * k]), y.pixel(signal.pairs[2 * k + 1])];
    if (!signal.stalkless) pen.fillRect(across - 0.6, ground, 1.2, level - ground);
    pen.beginPath();
    pen.arc(across, level, radius, 0, 2 * Math.PI);
    pen.fill();
  }
}

/** The points of `up` against `across` in the time on show, and whether a line may join them. */
function pairUp(across, up) {
  if (!across.faithful || !up.faithful) {
    // Two envelopes say nothing of each other, so rows that were kept whole are used instead.
    const rows = (data.rows.decoded ??= numbers(data.rows.values));
    const points = [];
    for (let k = 0; k < rows.length && across.column !== null && up.column !== null; k += data.rows.width) {
      if (rows[k] >= view.from && rows[k] <= view.to) points.push([rows[k + across.column], rows[k + up.column]]);
    }
    return { points, isLine: false };
  }
  const times = (signal) => Array.from(signal.pairs.subarray(...signal.between(view.from, view.to).map((k) => 2 * k)).filter((_, k) => k % 2 === 0));
  const points = [];
  for (const t of new Set(Float64Array.from([view.from, view.to].concat(times(across), times(up))).sort())) {
    const [a, b] = [across.at(t), up.at(t)];
    if (a && b) points.push([a[0], b[0]]);
    if (a && b && (a[0] !== a[1] || b[0] !== b[1])) points.push([a[1], b[1]]);
  }
  return { points, isLine: !across.stems && !up.stems };
}

class Portrait extends Surface {
  constructor(plot) {
    super(320);
    this.plot = plot;
    this.read = writeLegend(this, plot, [...plot.y.map((signal, k) => [signal, hue(k)]), [plot.x, '']]);
    this.spots = plot.y.map(() => element('div', { className: 'spot' }));
    this.area.append(...this.spots);
    this.area.style.cursor = 'default';
  }

  draw() {
    const { x: across, y: shown, logX, logY, flipY, xLabel, yLabel } = this.plot;
    const pen = this.begin(36);
    const curves = shown.map((signal) => pairUp(across, signal));
    const range = (log, axis) => extent(log, (include) => curves.forEach(({ points }) => points.forEach((point) => include(point[axis]))));
    const ends = [this.frame.bottom, this.frame.top];
    this.x = new Scale(range(logX, 0), this.frame.left, this.frame.right, { log: logX, padding: 0.04 });
    this.y = new Scale(range(logY, 1), ...(flipY ? ends.reverse() : ends), { log: logY, padding: 0.06 });
    this.axes(pen, this.x, this.y, { xLabel: xLabel || across.name, yLabel: yLabel || (shown.length === 1 ? shown[0].name : '') });
    curves.forEach(({ points, isLine }, k) => {
      pen.strokeStyle = pen.fillStyle = colour(hue(k));
      pen.lineWidth = points.length > 20000 ? 1 : 1.6;
      pen.beginPath();
      const size = points.length > 200 ? 1.5 : 5;
      let isDown = false;
      for (const point of points) {
        const [x, y] = [this.x.pixel(point[0]), this.y.pixel(point[1])];
        const isDrawn = Number.isFinite(x + y);
        if (isDrawn && isLine) pen[isDown ? 'lineTo' : 'moveTo'](x, y);
        else if (isDrawn) pen.fillRect(x - size / 2, y - size / 2, size, size);
        isDown = isDrawn;
      }
      pen.stroke();
    });
  }

  update() {
    this.read();
    const { t } = view.cursor;
    this.plot.y.forEach((signal, k) => {
      const [x, y] = [this.x.pixel(this.plot.x.at(t)?.[1]), this.y.pixel(signal.at(t)?.[1])];
      this.spots[k].hidden = !Number.isFinite(x + y) || t < view.from || t > view.to || !signal.faithful || !this.plot.x.faithful;
      Object.assign(this.spots[k].style, { left: `${x}px`, top: `${y}px` });
    });
  }
}

function startPlots() {
  const clock = new Signal({ name: 't', faithful: true, column: 0, range: data.end - data.start });
  clock.decoded = Float64Array.of(data.start, data.start, data.end, data.end);
  const plots = data.plots.map((plot) => ({ ...plot, y: plot.y.map((k) => signals[k]), x: signals[plot.x] ?? (plot.logX ? clock : null) }));
  const isShown = (signal) => plots.some((plot) => !plot.x && plot.y.includes(signal));
  let surfaces = [];

  function show() {
    surfaces.forEach((surface) => surface.remove());
    const height = clamp(460 / plots.filter((plot) => !plot.x).length, 124, 260);
    surfaces = plots.map((plot) => {
      plot.onClose = () => plots.splice(plots.indexOf(plot), 1) && show();
      const surface = plot.x ? new Portrait(plot) : new TimePlot(plot, Math.round(height));
      $(plot.x ? 'portraits' : 'plots').append(surface.node);
      return surface;
    });
    list();
    view.redraw();
  }

  function toggle(signal) {
    const inTime = plots.filter((plot) => !plot.x);
    if (isShown(signal)) inTime.forEach((plot) => (plot.y = plot.y.filter((other) => other !== signal)));
    else if ($('overlay').checked && inTime.length > 0) inTime.at(-1).y.push(signal);
    else plots.push({ y: [signal] });
    plots.splice(0, plots.length, ...plots.filter((plot) => plot.y.length > 0));
    show();
  }

  const chips = signals.map((signal) => element('button', { onclick: () => toggle(signal) }, signal.name));
  function list() {
    const wanted = $('signal-search').value.toLowerCase();
    signals.forEach((signal, k) => {
      chips[k].ariaPressed = isShown(signal);
      chips[k].hidden = !signal.name.toLowerCase().includes(wanted);
    });
  }

  $('signals').append(...chips);
  $('signal-search').oninput = list;
  for (const id of ['up', 'across']) $(id).append(...signals.map((signal, k) => new Option(signal.name, k)));
  $('up').selectedIndex = Math.min(1, signals.length - 1);
  $('against').onclick = () => {
    plots.push({ x: signals[$('across').value], y: [signals[$('up').value]] });
    show();
    surfaces.at(-1).node.scrollIntoView({ block: 'nearest' });
  };
  $('choose').onclick = () => {
    $('chooser').hidden = !$('chooser').hidden;
    $('choose').ariaPressed = !$('chooser').hidden;
  };
  $('choose').disabled = signals.length === 0;
  const steps = new Signal({ ...data.steps, stems: true, stalkless: true });
  steps.reading = (t) => format(steps.pairs[2 * Math.min(steps.between(t, t)[0], steps.length - 1) + 1], 3);
  if (steps.length > 0) $('steps').append(new TimePlot({ y: [steps], logY: true }, 130).node);
  show();
}
