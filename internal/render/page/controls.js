// Zooming, moving and pointing.

const NARROWEST = 1000, tip = document.getElementById('tip');
let frame = 0, dragged = null, visitedMiss = -1;

function redraw() {
  tip.hidden = true;
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    draw();
  });
}

const viewLength = () => view.to - view.from;
const allowed = length => Math.min(Math.max(length, NARROWEST), data.to - data.from);

function show(from, length) {
  length = allowed(length);
  view.from = Math.min(Math.max(from, data.from), data.to - length);
  view.to = view.from + length;
  redraw();
}

function zoom(factor, around = (view.from + view.to) / 2) {
  const length = allowed(viewLength() * factor);
  show(around - (around - view.from) * length / viewLength(), length);
}

function move(by) {
  show(view.from + by, viewLength());
}

function showNextMiss() {
  const visited = misses.spans[visitedMiss];
  const inView = visited && visited.start >= view.from && visited.start <= view.to;
  visitedMiss = (inView ? visitedMiss + 1 : firstIndex(misses.spans, miss => miss.start >= view.from)) % misses.spans.length;
  const {task, start} = misses.spans[visitedMiss];
  if (task.bottom > scroller.scrollTop + scroller.clientHeight || task.top < scroller.scrollTop + AXIS) {
    scroller.scrollTop = task.bottom - scroller.clientHeight;
  }
  show(start - 2 * task.period, 3 * task.period);
}

function spanAt(x, y) {
  if (x < LABELS || y < AXIS) return undefined;
  y += scroller.scrollTop;
  const row = rows[firstIndex(rows, candidate => candidate.bottom > y)];
  if (!row || y < row.top) return undefined;
  const time = timeAt(x), reach = 4 * perPixel(), side = sides[Math.floor((y - row.lanesTop) / row.pitch)];
  const intrusion = side === 'measured' ? row.intruders?.at(time, reach / 2) : undefined;
  return row.misses?.at(time, reach) ?? intrusion ?? row.lanes[side]?.at(time, reach);
}

function point(event) {
  const span = spanAt(event.offsetX, event.offsetY);
  tip.hidden = !span;
  if (!span) return;
  tip.textContent = describe(span);
  tip.style.left = '0';
  tip.style.left = `${Math.max(Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20), 0)}px`;
  tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
}

canvas.onpointerdown = event => {
  dragged = event.clientX;
  canvas.setPointerCapture(event.pointerId);
  point(event);
};
canvas.onlostpointercapture = () => { dragged = null; };
canvas.onpointerleave = () => { tip.hidden = true; };
canvas.onpointermove = event => {
  if (dragged === null) {
    point(event);
    return;
  }
  move((dragged - event.clientX) * perPixel());
  dragged = event.clientX;
};
canvas.ondblclick = event => zoom(event.shiftKey ? 3 : 1 / 3, timeAt(event.offsetX));
// The plain wheel is left to scroll the page.
canvas.addEventListener('wheel', event => {
  const scale = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
  if (event.ctrlKey || event.metaKey) {
    zoom(Math.exp(Math.max(-0.5, Math.min(0.5, event.deltaY * scale / 150))), timeAt(event.offsetX));
  } else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
    move(event.deltaX * scale * perPixel());
  } else {
    return;
  }
  event.preventDefault();
}, {passive: false});
canvas.onkeydown = event => {
  const action = {
    '+': () => zoom(1 / 2), '=': () => zoom(1 / 2), '-': () => zoom(2),
    ArrowLeft: () => move(-viewLength() / 5), ArrowRight: () => move(viewLength() / 5),
  }[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
};

overview.onpointerdown = overview.onpointermove = event => {
  if (event.buttons !== 1) return;
  overview.setPointerCapture(event.pointerId);
  show(data.from + (event.offsetX - LABELS) / plotWidth() * (data.to - data.from) - viewLength() / 2, viewLength());
};

document.getElementById('zoom-in').onclick = () => zoom(1 / 2);
document.getElementById('zoom-out').onclick = () => zoom(2);
document.getElementById('zoom-all').onclick = () => show(data.from, Infinity);
Object.assign(document.getElementById('next-miss'), {onclick: showNextMiss, disabled: misses.spans.length === 0});
scroller.onscroll = redraw;
new ResizeObserver(redraw).observe(scroller);
matchMedia('(prefers-color-scheme: dark)').onchange = redraw;

// Where tasks share colours, pieces must be wide enough for their names.
const coloursRepeat = new Set(tasks.map(task => task.colour)).size < tasks.length;
show(tasks.reduce((first, task) => Math.min(first, task.offset), Infinity), (coloursRepeat ? 1 : 2) * data.opening);
if (data.parts.length > 1 && misses.spans.length > 0) showNextMiss();
draw();
