// What is written on the picture, also on a saved one: the box, the walls, the time, the slab
// and the key.

const FONT = "14px system-ui, sans-serif", LINE = 22;

function drawLabels(canvas, camera, { time, slab, cut, key, hasUndefined }) {
  const pen = penFor(canvas, camera), { width, height, bottomBand } = camera;
  pen.font = FONT;
  pen.textBaseline = "middle";
  drawWalls(pen, camera, cut);
  drawBox(pen, camera);
  pen.fillStyle = "white"; // a magnified flock ends at the bands
  pen.fillRect(0, 0, width, TOP_BAND);
  pen.fillRect(0, height - bottomBand, width, bottomBand);
  write(pen, `t = ${time}${slab && `,  ${run.isPlanar ? "strip" : "slab"} ${slab}`}`, 16, 18, "left");
  const y = height - bottomBand + 26;
  write(pen, key.title, 16, y - 12, "left");
  if (key.scale) drawScale(pen, key, 16, y);
  else drawSwatches(pen, key.swatches, 16, y, width);
  if (hasUndefined) drawSwatches(pen, [["not defined", run.noColour]], 224, key.scale ? y : height - BOTTOM_BAND + 26 + LINE);
}

function write(pen, text, x, y, alignment = "center") {
  Object.assign(pen, { textAlign: alignment, fillStyle: "#1c1c1c", strokeStyle: "white" });
  Object.assign(pen, { lineWidth: 4, lineJoin: "round" });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

/** Draw the curved walls' outlines, or what of them lies in a slab. */
function drawWalls(pen, camera, cut) {
  const project = camera.projection();
  pen.beginPath();
  for (let n = 0; n < wallStrokes.length; n += 6) {
    const ends = [n, n + 3].map((first) => Array.from(wallStrokes.subarray(first, first + 3)));
    const along = cut && ends.map((end) => end[cut.axis]);
    if (cut && (Math.max(...along) < cut.ends[0] || Math.min(...along) > cut.ends[1])) continue;
    const [from, to] = ends.map(project);
    pen.moveTo(from[0], from[1]);
    pen.lineTo(to[0], to[1]);
  }
  // In space they lie over the flock, wherever they are, so they are faint.
  Object.assign(pen, { strokeStyle: run.isPlanar ? "#2b2b2b" : "#2b2b2b88", lineWidth: 1 });
  pen.stroke();
}

function drawBox(pen, camera) {
  const project = camera.projection(), middle = project(run.size.map((side) => side / 2));
  for (let axis = 0; axis < dimension; axis++) {
    const edges = [[0, 0], [0, 1], [1, 0], [1, 1]].map((others) => [0, 1].map((end) =>
      project(run.size.map((side, n) => side * [end, ...others][(n - axis + 3) % 3]))));
    Object.assign(pen, { strokeStyle: "#7778", lineWidth: 1 });
    pen.beginPath();
    for (const [from, to] of edges) {
      pen.moveTo(from[0], from[1]);
      pen.lineTo(to[0], to[1]);
    }
    pen.stroke();
    nameEdge(pen, edges, middle, axis);
  }
}

/** Write the axis and its two ends beside the parallel edge that lies farthest down or left. */
function nameEdge(pen, edges, middle, axis) {
  const [start, end] = edges[0], length = Math.hypot(end[0] - start[0], end[1] - start[1]);
  if (length < 40) return; // it points at the viewer
  let away = [(start[1] - end[1]) / length, (end[0] - start[0]) / length];
  if (away[1] - 0.01 * away[0] < 0) away = away.map((part) => -part);
  const reach = ([[x, y]]) => (x - middle[0]) * away[0] + (y - middle[1]) * away[1];
  const [from, to] = edges.reduce((best, edge) => (reach(edge) > reach(best) ? edge : best));
  const inset = Math.min(14 / length, 0.2);
  const marks = [[inset, "0"], [0.5, "xyz"[axis]], [1 - inset, rounded(run.size[axis], 4)]];
  for (const [share, text] of length > 90 ? marks : [marks[1]]) {
    write(pen, text, ...[0, 1].map((n) => from[n] + share * (to[n] - from[n]) + 20 * away[n]));
  }
}

function drawScale(pen, { scale, marks }, x, y) {
  scale.forEach((colour, n) => {
    pen.fillStyle = cssColour(colour);
    pen.fillRect(x + 0.75 * n, y, 1.5, 14);
  });
  marks.forEach((text, n) => write(pen, text, x + 96 * n, y + 26, ["left", "center", "right"][n]));
}

/** Return each swatch's offset from the first. They go on in a new line where the room ends. */
function swatchOffsets(pen, swatches, room) {
  let x = 0, y = 0;
  return swatches.map(([name]) => {
    const length = 18 + pen.measureText(name).width;
    if (x && x + length > room) [x, y] = [0, y + LINE];
    const offset = [x, y];
    x += length + 12;
    return offset;
  });
}

/** Return the height of the band that holds this key, on a sheet of this width. */
function bandFor(canvas, { swatches }, width) {
  const pen = Object.assign(canvas.getContext("2d"), { font: FONT });
  return BOTTOM_BAND + (swatches ? swatchOffsets(pen, swatches, width - 16).at(-1)[1] : 0);
}

function drawSwatches(pen, swatches, left, top, width = Infinity) {
  swatchOffsets(pen, swatches, width - left).forEach(([x, y], n) => {
    const [name, colour] = swatches[n];
    pen.fillStyle = cssColour(colour);
    pen.fillRect(left + x, top + y, 14, 14);
    write(pen, name, left + x + 18, top + y + 7, "left");
  });
}
