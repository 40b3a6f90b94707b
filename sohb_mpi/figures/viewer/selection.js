// Which agents or cells are drawn for one choice of the controls, and in what shape.
//
// A choice's `slab` has an axis, and two ends as shares of that side. A selection has
//   members   each with its row and its position
//   spacing   the usual distance between them
//   ends      the coordinates between which those of a slab truly lie
//   cell      for cells, their sides; and `layers`, how many of them a slab has

const COPIES = 6; // places at which an axis with a single cell is drawn
const MOST_COPIES = 64000; // darts that those may make
const STRIDE = 10; // numbers for each body: its position, its quaternion and its colour

/** Return how many places a field is drawn at, along each axis. `isCopied` takes an axis. */
const latticeOf = (isCopied) =>
  run.cells.map((count, axis) => (count === 1 && axis < dimension && isCopied(axis) ? COPIES : count));

const mostDarts = run.cells ? Math.min(product(latticeOf(() => true)), MOST_COPIES) : total;

/** The agents are in random order. A slab draws on more of them, so that it holds as many. */
function selectAgents({ frame, count, slab }) {
  const pool = Math.min(total, Math.round(count / (slab ? slab.high - slab.low : 1)));
  const ends = slab && [slab.low, slab.high].map((end) => focusLow[slab.axis] + end * focusSides[slab.axis]);
  const members = [];
  for (let row = frame * total; row < frame * total + pool; row++) {
    const position = positions.subarray(3 * row, 3 * row + 3);
    if (!slab || (ends[0] <= position[slab.axis] && position[slab.axis] <= ends[1])) members.push({ row, position });
  }
  const sides = focusSides.slice(0, dimension).map((side) => Math.max(side, Math.max(...focusSides) / 50));
  return { members, ends, spacing: run.spacing ?? (product(sides) / pool) ** (1 / dimension) };
}

/** A slab takes whole layers of cells, and at least one. Only then are they thinned to `count`. */
function selectCells({ frame, count, shape, slab }) {
  const lattice = latticeOf((axis) => shape === "darts" || axis === slab?.axis);
  const cell = lattice.map((places, axis) => run.size[axis] / places);
  const ranges = lattice.map((places, axis) => {
    if (axis !== slab?.axis) return [0, places];
    const middle = Math.min(Math.floor(slab.middle * places), places - 1);
    return [Math.min(Math.round(slab.low * places), middle), Math.max(Math.round(slab.high * places), middle + 1)];
  });
  const placesAt = (gap) => ranges.map(([first, stop], axis) => {
    const stride = Math.max(1, Math.round(gap / (cell[axis] || gap))), last = stop - 1 - first;
    const start = first + Math.floor((last % stride) / 2);
    return Array.from({ length: 1 + Math.floor(last / stride) }, (_, n) => start + n * stride);
  });
  let gap = Math.min(...cell.slice(0, dimension));
  while (shape === "darts" && product(placesAt(gap).map(({ length }) => length)) > count) gap *= 1.05;
  const places = placesAt(gap), [nx, ny, nz] = run.cells, members = [];
  for (const i of places[0]) for (const j of places[1]) for (const k of places[2]) {
    const row = frame * total + ((i % nx) * ny + (j % ny)) * nz + (k % nz);
    if (closedCells[row % total]) continue;
    members.push({ row, position: [i, j, k].map((index, axis) => (index + 0.5) * cell[axis]) });
  }
  const spacing = product(cell.slice(0, dimension).map((side) => Math.max(side, gap))) ** (1 / dimension);
  const layers = slab && places[slab.axis];
  const ends = slab && [layers[0], layers.at(-1) + 1].map((index) => index * cell[slab.axis]);
  return { members, ends, spacing, cell, layers: layers?.length };
}

/** Return all that a painter and the labels need for this choice. */
function drawingFor(choice) {
  const selection = run.cells ? selectCells(choice) : selectAgents(choice);
  const colouring = colourings[choice.colour], isSolid = choice.shape === "cells";
  const bodies = new Float32Array(STRIDE * selection.members.length);
  let count = 0, hasUndefined = false;
  for (const { row, position } of selection.members) {
    const attitude = attitudeOf(row), colour = colouring.of(attitude, row);
    if (!attitude && !isSolid) continue;
    hasUndefined ||= !colour;
    bodies.set([...position, ...(isSolid ? [1, 0, 0, 0] : attitude), ...(colour ?? run.noColour)], STRIDE * count++);
  }
  const faces = isSolid ? cellFaces(selection.cell) : dartFaces(selection.spacing, choice.size, colouring);
  const { slab, frame } = choice, ends = selection.ends?.map((end) => rounded(end, 4));
  return {
    bodies: bodies.subarray(0, STRIDE * count), faces, count, hasUndefined,
    leftOut: selection.members.length - count,
    layers: selection.layers,
    cut: slab && { axis: slab.axis, ends: selection.ends },
    key: colouring.key,
    time: rounded(run.times[frame], 6),
    slab: slab ? `${ends[0]} ≤ ${"xyz"[slab.axis]} ≤ ${ends[1]}` : "",
    thickness: slab ? rounded(selection.ends[1] - selection.ends[0]) : "",
  };
}

// A face has corners, and a tint that makes up a share of its colour. A cell's also has `outward`.

function dartFaces(spacing, size, { ownShares }) {
  const length = size * Math.min((run.isPlanar || run.cells ? 0.5 : 0.33) * spacing, 0.05 * Math.max(...focusSides));
  return run.faces.map(({ name, colour, corners }) => ({
    corners: corners.map((corner) => corner.map((part) => length * part)),
    tint: colour,
    share: ownShares[name] ?? 0,
  }));
}

function cellFaces(cell) {
  return (run.isPlanar ? [2] : [0, 1, 2]).flatMap((axis) => [-1, 1].map((side) => ({
    corners: [[-1, -1], [1, -1], [1, 1], [-1, 1]].map(([a, b]) =>
      cell.map((width, n) => (width / 2) * [side, a, b][(n - axis + 3) % 3])),
    outward: [0, 1, 2].map((n) => side * (n === axis)),
    tint: run.noColour,
    share: 0,
  })));
}
