// The model's diagrams. Instances of a component share a sheet, so the trail keeps the path.

function startModel() {
  const trail = [{ sheet: 0, path: '', name: data.name }];
  const join = (outer, inner) => (outer && inner ? `${outer}.${inner}` : outer || inner);
  const holder = $('sheet');
  let [modes, magnification] = [[], 1];

  function resize(factor) {
    const picture = holder.firstElementChild;
    const { width, height } = picture.viewBox.baseVal;
    const fitting = Math.min(1, holder.clientWidth / width);
    // A small diagram scrolls sooner than shrink past reading. A huge one starts as an overview.
    const first = fitting >= 0.65 || width > 1600 ? fitting : 0.65;
    magnification = clamp(factor === undefined ? first : magnification * factor, Math.min(fitting, 0.3), 3);
    const middle = [(holder.scrollLeft + holder.clientWidth / 2) / holder.scrollWidth, (holder.scrollTop + holder.clientHeight / 2) / holder.scrollHeight];
    Object.assign(picture.style, { width: `${Math.floor(width * magnification)}px`, height: `${Math.floor(height * magnification)}px` });
    if (factor) holder.scrollTo(middle[0] * holder.scrollWidth - holder.clientWidth / 2, middle[1] * holder.scrollHeight - holder.clientHeight / 2);
  }

  function light() {
    for (const [node, machine] of modes) {
      node.classList.toggle('active', machine?.modes[machine.modeAt(view.cursor)] === node.dataset.mode);
    }
  }

  function show() {
    const { sheet, path } = trail.at(-1);
    holder.replaceChildren($(`sheet-${sheet}`).content.firstElementChild.cloneNode(true));
    holder.scrollTo(0, 0);
    modes = [...holder.querySelectorAll('.mode')].map((node) => [node, machines.get(join(path, node.dataset.machine))]);
    const crumb = ({ name }, depth) => {
      const onclick = () => trail.splice(depth + 1) && show();
      return [depth > 0 ? '›' : '', element('button', { className: 'plain', disabled: depth === trail.length - 1, onclick }, name)];
    };
    $('crumbs').replaceChildren(...trail.flatMap(crumb));
    $('enter-hint').hidden = !holder.querySelector('.link');
    resize();
    light();
  }

  function enter(event) {
    const link = event.target.closest('.link');
    if (!link || !$(`sheet-${link.dataset.sheet}`)) return;
    trail.push({ sheet: link.dataset.sheet, path: join(trail.at(-1).path, link.dataset.path), name: link.dataset.path });
    show();
  }

  holder.onclick = enter;
  holder.onkeydown = (press) => press.key === 'Enter' && enter(press);
  $('smaller').onclick = () => resize(1 / 1.4);
  $('larger').onclick = () => resize(1.4);
  view.onCursor.add(light);
  show();
}
