// The run, as rows to draw. Times are nanoseconds.

const data = JSON.parse(document.getElementById('data').textContent);

// firstIndex returns the least index at which a test that stays true holds.
function firstIndex(list, test) {
  let low = 0, high = list.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (test(list[middle])) high = middle; else low = middle + 1;
  }
  return low;
}

// A Lane holds spans in time order. Any question about it costs a binary
// search, so drawing follows the number of pixels and not that of spans.
class Lane {
  spans = [];

  seal() {
    this.spans.sort((a, b) => a.start - b.start);
    let reach = -Infinity, busy = 0;
    for (const span of this.spans) {
      busy += Math.max(0, span.end - Math.max(span.start, reach));
      reach = Math.max(reach, span.end);
      span.reach = reach;
      span.busy = busy;
    }
  }

  // between returns the range of indexes of the spans that touch a stretch.
  between(from, to) {
    return [firstIndex(this.spans, span => span.reach >= from), firstIndex(this.spans, span => span.start > to)];
  }

  busyUntil(time) {
    const last = this.spans[firstIndex(this.spans, span => span.start >= time) - 1];
    return last ? last.busy - Math.max(0, last.reach - time) : 0;
  }

  // at returns the span that covers a time, or else one within reach of it.
  at(time, reach) {
    for (const slack of [0, reach]) {
      const [first, end] = this.between(time - slack, time + slack);
      if (first < end) return this.spans[first];
    }
    return undefined;
  }
}

function records(flat, size, build) {
  return Array.from({length: flat.length / size}, (_, i) => build(...flat.slice(i * size, (i + 1) * size)));
}

const sides = ['simulated', 'measured'].filter(side => data[side].length > 0);
const newLanes = () => Object.fromEntries(sides.map(side => [side, new Lane()]));
const cpus = new Map();
function cpuNumbered(number) {
  if (!cpus.has(number)) cpus.set(number, {label: `CPU ${number}`, lanes: newLanes(), intruders: new Lane()});
  return cpus.get(number);
}
data.cpus.forEach(cpuNumbered);
const tasks = data.tasks.map(task => ({...task, label: task.name, lanes: newLanes(), misses: new Lane()}));

for (const side of sides) {
  const pieces = records(data[side], 5, (task, job, cpu, start, length) =>
    ({task: tasks[task], job, cpu, side, start, end: start + length, reach: 0, busy: 0}));
  for (const piece of pieces) {
    cpuNumbered(piece.cpu).lanes[side].spans.push(piece);
    piece.task.lanes[side].spans.push(piece);
  }
}
for (const span of records(data.intrusions, 4, (thread, cpu, start, length) => ({thread, cpu, start, end: start + length}))) {
  cpuNumbered(span.cpu).intruders.spans.push(span);
}
const misses = new Lane();
misses.spans = records(data.misses, 5, (task, job, deadline, outcome, cause) =>
  ({task: tasks[task], job, outcome, cause, start: deadline, end: deadline}));
for (const miss of misses.spans) miss.task.misses.spans.push(miss);
misses.seal();
const flows = new Lane();
flows.spans = records(data.flows, 5, (from, to, start, length, edge) => ({from: tasks[from], to: tasks[to], edge, start, end: start + length}));
flows.seal();

// Each row is a CPU or a task, with a lane for each side.
const rows = [...cpus.values(), ...tasks];
for (const row of rows) {
  for (const lane of [...Object.values(row.lanes), row.intruders ?? row.misses]) lane.seal();
}

function unitFor(time) {
  return [[1e9, 's'], [1e6, 'ms'], [1e3, 'µs']].find(([size]) => Math.abs(time) >= size) ?? [1, 'ns'];
}

function formatLength(length) {
  const [size, unit] = unitFor(length);
  return `${Number((length / size).toPrecision(4))} ${unit}`;
}

// formatTime writes an instant with the digits that tell it from one a step away.
function formatTime(time, step, scale = time) {
  const [size, unit] = unitFor(scale);
  const digits = Math.max(0, Math.ceil(Math.log10(size / Math.max(step, 1)) - 1e-9));
  return `${Number((time / size).toFixed(digits))} ${unit}`;
}

// releaseOf is undefined for a sporadic job that was due before the page begins.
function releaseOf(task, job) {
  if (!task.releases) return task.offset + job * task.period;
  const index = firstIndex(task.jobs, other => other >= job);
  return task.jobs[index] === job ? task.releases[index] : undefined;
}

// releasesBetween includes the release before the stretch, whose deadline may lie in it.
function releasesBetween(task, from, to) {
  if (task.releases) {
    return task.releases.slice(firstIndex(task.releases, at => at >= from - task.period), firstIndex(task.releases, at => at > to));
  }
  const first = Math.max(Math.floor((from - task.offset) / task.period) - 1, 0);
  const count = Math.floor((to - task.offset) / task.period) + 1 - first;
  return Array.from({length: count}, (_, i) => releaseOf(task, first + i));
}

function describe(span) {
  const instant = time => formatTime(time, 100);
  const when = `${instant(span.start)} to ${instant(span.end)} (${formatLength(span.end - span.start)})`;
  if (!span.task) return `${span.thread}\nheld up the run on CPU ${span.cpu}\n${when}`;
  const job = `${span.task.name}, job ${span.job}`;
  if (span.outcome) return `${job}\nmissed its deadline at ${instant(span.start)}: ${span.outcome}\ncause: ${span.cause}`;
  const piece = `${job}\n${span.side} on CPU ${span.cpu}\n${when}`, release = releaseOf(span.task, span.job);
  if (release === undefined) return piece;
  return `${piece}\nreleased at ${instant(release)}, due at ${instant(release + span.task.deadline)}`;
}
