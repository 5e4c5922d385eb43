// The timeline of each machine's modes.

const [INACTIVE, MANY] = [-1, -2];

/** Triples of a time, a microstep and the number of the mode that is active from then on. */
class Machine {
  constructor({ path, modes, changes }) {
    Object.assign(this, { path, modes, changes: numbers(changes) });
    this.length = this.changes.length / 3;
  }

  indexAt({ t, n }) {
    const { changes } = this;
    return bisect(this.length, (k) => changes[3 * k] < t || (changes[3 * k] === t && changes[3 * k + 1] <= n)) - 1;
  }

  modeAt(time) {
    return this.changes[3 * this.indexAt(time) + 2] ?? INACTIVE;
  }
}

const machines = new Map(data.machines.map((entry) => [entry.path, new Machine(entry)]));

class Lane extends TimeSurface {
  constructor(machine, hasAxis) {
    super(hasAxis ? 44 : 26);
    Object.assign(this, { machine, hasAxis, output: element('output') });
    this.legend.append(element('span', { className: 'entry' }, machine.path || data.name, this.output));
  }

  draw() {
    const { changes, modes, length } = this.machine;
    const pen = this.begin(this.hasAxis ? 20 : 2);
    const { top, bottom, left, right } = this.frame;
    const x = this.timeScale();
    this.axes(pen, x);
    pen.textAlign = 'center';
    const [ink, card, tints] = [colour('ink'), colour('card'), Array.from({ length: 8 }, (_, k) => colour(hue(k)))];
    const fill = (tint, opacity, start, width) => Object.assign(pen, { fillStyle: tint, globalAlpha: opacity }).fillRect(start, top, width, bottom - top);
    const isDense = this.machine.indexAt({ t: view.to, n: 0 }) - this.machine.indexAt({ t: view.from, n: 0 }) > (right - left) / 3;
    for (let k = Math.max(0, this.machine.indexAt({ t: view.from, n: -1 })); k < length && changes[3 * k] <= view.to; k++) {
      const mode = changes[3 * k + 2];
      if (mode === INACTIVE) continue;
      const [start, end] = [changes[3 * k], changes[3 * k + 3] ?? data.end].map((t) => clamp(x.pixel(t), left, right));
      const tint = mode === MANY ? tints[7] : tints[mode % 7];
      if (end - start < 2 && !isDense) {
        // A mode that lasts no time is still a mark.
        fill(tint, 1, start - 1.5, 2.5);
        continue;
      }
      if (end - start > 2) fill(card, 1, start + 1, end - start - 1);
      fill(tint, isDense ? 0.6 : 0.3, start, end - start);
      const name = mode === MANY ? 'many switches' : modes[mode];
      if (end - start > 12 && pen.measureText(name).width < end - start - 4) {
        Object.assign(pen, { fillStyle: ink, globalAlpha: 1 }).fillText(name, (start + end) / 2, (top + bottom) / 2 + 1);
      }
    }
  }

  update() {
    super.update();
    const mode = this.machine.modeAt(view.cursor);
    this.output.value = this.machine.modes[mode] ?? (mode === MANY ? 'switching too often to keep' : 'inactive');
  }
}

function startModes() {
  const MOST = 16;
  let lanes = [];
  function show() {
    lanes.forEach((lane) => lane.remove());
    const wanted = $('machine-search').value.toLowerCase();
    const found = [...machines.values()].filter((machine) => machine.path.toLowerCase().includes(wanted));
    lanes = found.slice(0, MOST).map((machine, k, shown) => new Lane(machine, k === shown.length - 1));
    $('lanes').append(...lanes.map((lane) => lane.node));
    $('machine-count').textContent = found.length > MOST ? `${MOST} of ${found.length} machines` : '';
    view.redraw();
  }
  $('timeline').hidden = machines.size === 0;
  Object.assign($('machine-search'), { hidden: machines.size <= 6, oninput: show });
  show();
}
