// Drawing. Only the rows and the stretch in view are drawn.

// Sizes, in pixels.
const AXIS = 26, RIGHT = 10, MARKS = 13, CPU_LANE = 24, TASK_LANE = 15, SIDE = 80;
const LABELS = SIDE + Math.min(rows.reduce((most, row) => Math.max(most, 7.5 * row.label.length), 0), 170, innerWidth / 6);

const view = {from: data.from, to: data.to};
const [canvas, overview, scroller, extent] = ['lanes', 'overview', 'scroller', 'extent'].map(id => document.getElementById(id));

let fullHeight = AXIS;
for (const row of rows) {
  if (row === tasks[0]) fullHeight += 14;
  row.pitch = (row.misses ? TASK_LANE : CPU_LANE) + 2;
  row.top = fullHeight;
  row.lanesTop = row.top + (row.misses ? MARKS : 6);
  fullHeight = row.bottom = row.lanesTop + sides.length * row.pitch + 4;
}
extent.style.height = `${fullHeight}px`;

const plotWidth = () => Math.max(canvas.clientWidth - LABELS - RIGHT, 1);
const perPixel = () => (view.to - view.from) / plotWidth();
const timeAt = x => view.from + (x - LABELS) * perPixel();

// A Painter draws one frame of a stretch of time on a canvas.
class Painter {
  constructor(target, stretch) {
    const ratio = devicePixelRatio, style = getComputedStyle(target);
    this.height = target.clientHeight;
    target.width = Math.round(target.clientWidth * ratio);
    target.height = Math.round(this.height * ratio);
    this.pen = target.getContext('2d');
    this.pen.scale(ratio, ratio);
    this.pen.font = `12px ${style.fontFamily}`;
    this.pen.textBaseline = 'middle';
    for (const name of ['card', 'ground', 'line', 'ink', 'faint', 'accent', 'bad']) {
      this[name] = style.getPropertyValue(`--${name}`);
    }
    this.from = stretch.from;
    this.to = stretch.to;
    this.width = plotWidth();
    this.step = (this.to - this.from) / this.width;
  }

  x(time) {
    return LABELS + Math.min(Math.max((time - this.from) / this.step, 0), this.width);
  }

  box(colour, x, y, width, height) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  text(colour, align, text, x, y) {
    this.pen.fillStyle = colour;
    this.pen.textAlign = align;
    this.pen.fillText(text, x, y);
  }

  shorten(text, room) {
    const width = this.pen.measureText(text).width;
    if (width <= room) return text;
    const letters = [...text];
    return `${letters.slice(0, Math.max(Math.floor(letters.length * room / width) - 2, 0)).join('')}…`;
  }

  // each visits the spans in view, but only the first of those that end in one pixel.
  each(lane, visit) {
    let [index, end] = lane.between(this.from, this.to);
    while (index < end) {
      const span = lane.spans[index];
      visit(span);
      const next = this.from + (Math.floor((span.reach - this.from) / this.step) + 1) * this.step;
      index = Math.max(index + 1, firstIndex(lane.spans, other => other.reach >= next));
    }
  }

  // load stands in for pieces too thin to see: a column's height is its busy share.
  load(lane, colour, y, height) {
    for (let x = 0, before = lane.busyUntil(this.from); x < this.width; x++) {
      const after = lane.busyUntil(this.from + (x + 1) * this.step);
      const filled = after > before ? Math.max(height * (after - before) / this.step, 1) : 0;
      this.box(colour, LABELS + x, y + height - filled, 1, filled);
      before = after;
    }
  }

  pieces(row, lane, y, height) {
    const [first, end] = lane.between(this.from, this.to);
    if (end - first > this.width) {
      this.load(lane, row.colour ?? this.faint, y, height);
      return;
    }
    for (const piece of lane.spans.slice(first, end)) {
      const left = this.x(piece.start), width = this.x(piece.end) - left;
      if (piece.end <= this.from || piece.start >= this.to) continue;
      this.box(piece.task.colour, left, y, Math.max(width > 4 ? width - 1 : width, 1), height);
      const label = row.misses ? `CPU ${piece.cpu}` : piece.task.name;
      if (width > (row.misses ? 48 : 34)) {
        this.text('#fff', 'center', this.shorten(label, width - 8), left + width / 2, y + height / 2 + 1);
      }
    }
  }

  releases(task, y) {
    if (task.period / this.step < 14) return;
    for (const release of releasesBetween(task, this.from, this.to)) {
      const deadline = release + task.deadline;
      if (release >= this.from && release < data.to) this.triangle(release, y + sides.length * task.pitch + 3, -6).fill();
      if (deadline >= this.from && deadline <= this.to) this.triangle(deadline, y - 7, 6).stroke();
    }
  }

  triangle(time, base, height) {
    const x = this.x(time), pen = this.pen;
    pen.fillStyle = pen.strokeStyle = this.faint;
    pen.beginPath();
    pen.moveTo(x - 4, base);
    pen.lineTo(x + 4, base);
    pen.lineTo(x, base + height);
    pen.closePath();
    return pen;
  }

  row(row, scrolled) {
    const top = row.lanesTop - scrolled, height = row.pitch - 2, whole = sides.length * row.pitch - 2;
    this.text(this.ink, 'left', this.shorten(row.label, LABELS - SIDE), 0, top + whole / 2 + 1);
    sides.forEach((side, i) => {
      const y = top + i * row.pitch;
      this.text(this.faint, 'right', side, LABELS - 10, y + height / 2 + 1);
      this.box(this.ground, LABELS, y, this.width, height);
      this.pieces(row, row.lanes[side], y, height);
    });
    if (row.intruders) {
      this.each(row.intruders, span => {
        // A brief intrusion gets a notch, so that many of them do not hide the lane.
        const left = this.x(span.start), width = this.x(span.end) - left, tall = width >= 1 ? height : 5;
        this.box(this.ink, left, top + whole - tall, Math.max(width, 1), tall);
      });
      return;
    }
    this.releases(row, top);
    this.each(row.misses, miss => {
      this.box(this.bad, this.x(miss.start) - 1, top, 2, whole);
      this.box(this.card, this.x(miss.start) - 5, top - MARKS + 2, 10, MARKS - 2);
      this.text(this.bad, 'center', '✕', this.x(miss.start), top - 5);
    });
  }

  // arrows lead from a job's end to the start of the job that reads its data, on the last side: the measured one in a run.
  arrows(scrolled) {
    const [first, end] = flows.between(this.from, this.to), pen = this.pen;
    if (end - first > this.width / 4) return; // they would hide the pieces
    const x = time => LABELS + (time - this.from) / this.step;
    const y = task => task.lanesTop - scrolled + (sides.length - 0.5) * task.pitch - 1;
    pen.save();
    pen.beginPath();
    pen.rect(LABELS, 0, this.width, this.height);
    pen.clip();
    pen.strokeStyle = pen.fillStyle = this.ink;
    for (const flow of flows.spans.slice(first, end)) {
      const across = x(flow.end) - x(flow.start), down = y(flow.to) - y(flow.from);
      pen.save();
      pen.translate(x(flow.end), y(flow.to));
      pen.rotate(Math.atan2(down, across));
      pen.setLineDash(flow.edge ? [] : [4, 3]);
      pen.stroke(new Path2D(`M0 0H${-Math.hypot(across, down)}`));
      pen.fill(new Path2D('M0 0L-8 -3.5V3.5Z'));
      pen.restore();
    }
    pen.restore();
  }

  // gaps covers what lies between the parts that the page holds, lest it pass for idle time.
  gaps(label) {
    data.parts.slice(1).forEach((part, i) => {
      const left = this.x(data.parts[i].To) + 1, width = this.x(part.From) - 1 - left;
      if (width > 0) this.box(this.line, left, 0, width, this.height);
      if (width > 70) this.text(this.faint, 'center', label, left + width / 2, this.height / 2);
    });
  }

  ticks() {
    const least = 110 * this.step, power = 10 ** Math.floor(Math.log10(least));
    const every = power * [1, 2, 5, 10].find(factor => factor * power >= least), ticks = [];
    for (let i = Math.ceil(this.from / every); i * every <= this.to && ticks.length < 100; i++) {
      ticks.push({x: this.x(i * every), label: formatTime(i * every, every, this.to)});
    }
    return ticks;
  }
}

function drawLanes() {
  canvas.style.height = `${scroller.clientHeight}px`;
  const painter = new Painter(canvas, view), scrolled = scroller.scrollTop, ticks = painter.ticks();
  for (const {x} of ticks) painter.box(painter.line, x, 0, 1, painter.height);
  for (const row of rows) {
    if (row.bottom > scrolled + AXIS && row.top < scrolled + painter.height) painter.row(row, scrolled);
  }
  painter.arrows(scrolled);
  painter.gaps('not kept');
  painter.box(painter.card, 0, 0, canvas.clientWidth, AXIS - 3);
  for (const {x, label} of ticks) {
    painter.text(painter.faint, x > LABELS + painter.width - 30 ? 'right' : 'center', label, x, AXIS / 2);
  }
}

function drawOverview() {
  const painter = new Painter(overview, data), {height} = painter;
  painter.text(painter.faint, 'right', 'overview', LABELS - 10, height / 2);
  painter.box(painter.ground, LABELS, 0, painter.width, height);
  painter.gaps('');
  painter.each(misses, miss => painter.box(painter.bad, painter.x(miss.start) - 1, 5, 2, height - 10));
  const left = painter.x(view.from), width = Math.max(painter.x(view.to) - left, 3);
  painter.pen.strokeStyle = painter.accent;
  painter.pen.strokeRect(left, 0.5, width, height - 1);
  painter.pen.globalAlpha = 0.25;
  painter.box(painter.accent, left, 0, width, height);
}

function draw() {
  drawLanes();
  drawOverview();
  const [from, to] = [view.from, view.to].map(time => formatTime(time, perPixel(), view.to));
  document.getElementById('range').value = `${from} to ${to}`;
}
