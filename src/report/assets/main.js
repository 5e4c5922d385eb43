// The bar that steers the time axis, and the start of everything.

function startTimeBar() {
  const slider = $('slider');
  const focus = () => (view.pinned.t > view.from && view.pinned.t < view.to ? view.pinned.t : (view.from + view.to) / 2);
  const pan = (share) => view.zoom(view.from + share * (view.to - view.from), view.to + share * (view.to - view.from));
  slider.oninput = () => view.pin(Math.min(view.to, view.from + (slider.value / slider.max) * (view.to - view.from)));
  $('zoom-in').onclick = () => view.scale(0.5, focus());
  $('zoom-out').onclick = () => view.scale(2, focus());
  $('earlier').onclick = () => pan(-0.5);
  $('later').onclick = () => pan(0.5);
  $('whole').onclick = () => view.zoom(data.start, data.end);
  view.onCursor.add(() => {
    $('now').value = `t = ${formatTo(view.cursor.t, (view.to - view.from) * 1e-4, 6)}`;
    slider.value = (slider.max * (view.cursor.t - view.from)) / (view.to - view.from) || 0;
  });
  view.onZoom.add(() => {
    document.documentElement.style.setProperty('--gutter', `${gutter()}px`);
    $('earlier').disabled = view.from <= data.start;
    $('later').disabled = view.to >= data.end;
    $('whole').disabled = $('zoom-out').disabled = view.from <= data.start && view.to >= data.end;
    Object.assign($('time').dataset, { from: view.from, to: view.to });
  });
}

// Where a run went wrong is what its reader wants to see first.
if (!data.finished) view.pinned.t = data.end;
startTimeBar();
startPlots();
startModes();
startEvents();
startModel();
view.isReady = true;
view.redraw();
let pageWidth = document.body.clientWidth;
new ResizeObserver(() => {
  if (pageWidth !== document.body.clientWidth) view.redraw();
  pageWidth = document.body.clientWidth;
}).observe(document.body);
matchMedia('(prefers-color-scheme: dark)').onchange = () => view.redraw();
