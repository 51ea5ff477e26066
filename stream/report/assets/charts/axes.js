// An axis: its range, its scale from values to pixels, and its ticks. The range of a log axis is in powers of ten.
function along(axis, value) {
  return value === null ? NaN : axis.log ? Math.log10(value) : value;
}

function fullRange(axis, columns) {
  if (axis.labels) return [-0.5, axis.labels.length - 0.5];
  let [low, high] = axis.zero ? [0, 0] : [Infinity, -Infinity];
  for (const value of columns.flat()) {
    const place = along(axis, value);
    if (Number.isFinite(place)) [low, high] = [Math.min(low, place), Math.max(high, place)];
  }
  if (low > high) return [0, 1];
  const margin = (high - low) * (axis.clock ? 0.004 : 0.05) || (axis.clock ? 1 : Math.abs(high) / 10 || 1);
  return [axis.zero && low === 0 ? 0 : low - margin, high + margin];
}

// The range's low end is drawn at the pixel `start`, and its high end at `end`.
class Scale {
  constructor(axis, range, start, end) {
    Object.assign(this, { axis, range, start, end });
    this.length = Math.abs(end - start);
    this.unit = (end - start) / (range[1] - range[0]);
  }

  pixel(value) {
    return this.start + (along(this.axis, value) - this.range[0]) * this.unit;
  }

  place(pixel) {
    return this.range[0] + (pixel - this.start) / this.unit;
  }

  holds(pixel) {
    return Math.abs(pixel - (this.start + this.end) / 2) <= this.length / 2 + 1e-6;
  }

  describe(value) {
    const { labels, clock } = this.axis;
    return labels ? labels[value] : clock ? timeAt(clock, value) : numeral(value);
  }

  // Each is [value, ...lines of text], and they stand about `room` pixels apart or more.
  ticks(room, drawn = []) {
    if (this.axis.clock) return timeTicks(this, drawn);
    const values = this.axis.labels ? labelTicks(this, room) : this.axis.log ? logTicks(this, room) : roundTicks(this.range, this.length / room);
    return values.filter((value) => this.holds(this.pixel(value))).map((value) => [value, this.describe(value)]);
  }
}

function numeral(value) {
  return (value + 0).toLocaleString("en-US", { maximumSignificantDigits: 10 }).replace("-", "−");
}

function labelTicks(scale, room) {
  const every = Math.ceil(room / Math.abs(scale.unit));
  return [...scale.axis.labels.keys()].filter((index) => index % every === 0);
}

function roundTicks([low, high], most) {
  const least = (high - low) / Math.max(2.5, most);
  const step = [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(least))).find((size) => size >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function logTicks(scale, room) {
  const [low, high] = scale.range;
  if (high - low < 1) return roundTicks([10 ** low, 10 ** high], scale.length / room);
  const decade = Math.abs(scale.unit);
  const values = [];
  for (let power = Math.floor(low); power <= high; power += Math.ceil(room / decade)) {
    values.push(...(decade > 50 ? [1, 2, 5] : [1]).map((digit) => digit * 10 ** power));
  }
  return values;
}

// A chart over time has x in steps of trading time. Its clock lists where each unbroken run starts, and when.
function timeAt(clock, x) {
  const run = Math.max(0, clock.x.findLastIndex((start) => start <= x));
  const text = new Date(1000 * (clock.seconds[run] + (x - clock.x[run]) * clock.step)).toISOString();
  return `${text.slice(0, 10)} ${text.slice(11, clock.step < 60 ? 19 : 16)}`;
}

// Ticks go on the starts of days where several are in view, and otherwise on drawn points, whose times are known.
function timeTicks(scale, drawn) {
  const { clock } = scale.axis;
  const visible = (x) => scale.holds(scale.pixel(x));
  const day = (run) => Math.floor(clock.seconds[run] / 86400);
  const days = clock.x.filter((x, run) => visible(x) && day(run) !== day(run - 1));
  const byDay = days.length >= 3;
  const ticks = [];
  for (const x of byDay ? days : drawn.flat().filter(visible).sort((a, b) => a - b)) {
    if (ticks.length && (x - ticks.at(-1)[0]) * scale.unit < 110) continue;
    const [date, time] = timeAt(clock, x).split(" ");
    ticks.push(byDay ? [x, date] : [x, time, date]);
  }
  return ticks;
}
