// The table of events.

function startEvents() {
  const BATCH = 200;
  const body = $('rows').querySelector('tbody');
  const cells = ([t, n, ...words]) => [formatTo(t, (data.end - data.start) * 1e-9, 9), String(n), ...words.map((word) => data.words[word])];
  const headings = $('rows').querySelectorAll('th');
  const isBlank = [...headings].map((_, k) => k >= 2 && data.events.every((event) => data.words[event[k]] === ''));
  headings.forEach((heading, k) => (heading.hidden = isBlank[k]));
  let found = [];

  function row(event) {
    const made = element('tr', { tabIndex: 0 }, ...cells(event).map((text, k) => element('td', { hidden: isBlank[k] }, text)));
    made.onclick = () => {
      body.querySelector('[aria-selected]')?.removeAttribute('aria-selected');
      made.ariaSelected = true;
      view.pin(event[0], event[1]);
    };
    made.onkeydown = (press) => {
      const next = { Enter: made, ArrowDown: made.nextSibling, ArrowUp: made.previousSibling }[press.key];
      if (!next) return;
      press.preventDefault();
      next.focus();
      next.click();
    };
    return made;
  }

  const extend = () => body.append(...found.slice(body.children.length, body.children.length + BATCH).map(row));

  function search() {
    const terms = $('event-search').value.toLowerCase().split(/\s+/).filter(Boolean);
    const matches = (event) => {
      const text = cells(event).join(' ').toLowerCase().replaceAll('−', '-');
      return terms.every((term) => text.includes(term));
    };
    found = terms.length > 0 ? data.events.filter(matches) : data.events;
    const [some, all] = [found.length, data.events.length].map((count) => count.toLocaleString('en'));
    $('event-count').textContent = terms.length > 0 ? `${some} of ${all}` : all;
    body.replaceChildren();
    extend();
  }

  $('rows').onscroll = ({ target }) => target.scrollTop + 2 * target.clientHeight > target.scrollHeight && extend();
  $('event-search').oninput = search;
  $('events').hidden = data.events.length === 0;
  search();
}
