// The stored run: its agents or its cells at each time, and the part of the box that they fill.

const run = JSON.parse(document.getElementById("data").textContent);
const dimension = run.isPlanar ? 2 : 3;

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const product = (numbers) => numbers.reduce((a, b) => a * b);
const clamped = (value, low, high) => Math.min(Math.max(value, low), high);
const rounded = (value, digits = 3) => String(Number(value.toPrecision(digits))).replace("-", "−");
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function decoded(text, Kind) {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let n = 0; n < bytes.length; n++) bytes[n] = characters.charCodeAt(n);
  return new Kind(bytes.buffer);
}

// A row is one agent or cell at one time. Each frame has `total` rows.
const positions = decoded(run.position, Float32Array);
const orientations = decoded(run.orientation, Int8Array);
const densities = decoded(run.density, Uint8Array);
const total = densities.length / run.times.length;

// These hold at all times: a 1 for each cell that is a wall, if any is, and the two ends of each
// stroke of the curved walls' outlines.
const closedCells = decoded(run.closed, Uint8Array);
const wallStrokes = decoded(run.walls, Float32Array);

/** Return a row's quaternion, or null for a cell that has no mean attitude. */
function attitudeOf(row) {
  const stored = Array.from(orientations.subarray(4 * row, 4 * row + 4));
  const length = Math.hypot(...stored);
  return length ? stored.map((part) => part / length) : null;
}

/** Turn a vector from the body's axes into the box's. */
function turned([w, x, y, z], [a, b, c]) {
  const i = 2 * (y * c - z * b), j = 2 * (z * a - x * c), k = 2 * (x * b - y * a);
  return [a + w * i + y * k - z * j, b + w * j + z * i - x * k, c + w * k + x * j - y * i];
}

/** Return the lowest and the highest corner of the box, or of a flock that is small within it. */
function measureFlock() {
  const low = [Infinity, Infinity, Infinity], high = [0, 0, 0];
  positions.forEach((value, n) => {
    low[n % 3] = Math.min(low[n % 3], value);
    high[n % 3] = Math.max(high[n % 3], value);
  });
  const widest = Math.max(...high.map((value, axis) => value - low[axis]));
  return 0 < widest && widest < Math.max(...run.size) / 2 ? [low, high] : [[0, 0, 0], run.size];
}

const [focusLow, focusHigh] = measureFlock();
const focusSides = focusHigh.map((value, axis) => value - focusLow[axis]);
