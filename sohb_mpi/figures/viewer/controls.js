// The controls beside the picture, and the loop that redraws it when they change.

const FRAMES_PER_SECOND = 8;
const FIRST_COUNT = run.isPlanar && !run.cells ? 5000 : 2000; // more would hide one another
const COUNTS = [2, 3, 4, 5, 6].flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power))
  .filter((count) => 200 <= count && count < mostDarts).concat(mostDarts);

const element = (id) => document.getElementById(id);
const [fastCanvas, plainCanvas, labelCanvas] = ["fast", "plain", "labels"].map(element);
const camera = new Camera(labelCanvas);
const paintFast = webglPainter(fastCanvas, redraw), paintPlain = plainPainter(plainCanvas);
let choice, drawing, isDue = false, player = null;

// When each control is shown. One that is not listed always is.
const SHOWN_IF = {
  shape: () => run.cells,
  count: () => choice.shape === "darts" && COUNTS.length > 1,
  size: () => choice.shape === "darts",
  middle: () => choice.slab,
  thickness: () => choice.slab,
};

// The text beside each slider, which is also what a screen reader says for its value.
const READINGS = {
  frame: () => drawing.time,
  count: () => drawing.count.toLocaleString("en"),
  size: () => `× ${rounded(choice.size, 2)}`,
  middle: () => drawing.slab,
  thickness: () => drawing.thickness,
};

function readControls() {
  const number = (id) => element(id).valueAsNumber, axis = element("axis").selectedIndex - 1;
  const middle = number("middle"), half = number("thickness") / 2;
  return {
    frame: number("frame"),
    count: COUNTS[number("count")],
    colour: element("colour").value,
    shape: element("shape").value,
    size: 2 ** number("size"),
    slab: axis < 0 ? null : { axis, middle, low: Math.max(middle - half, 0), high: Math.min(middle + half, 1) },
  };
}

/** Return a sentence or two on what the picture holds. */
function described({ count, leftOut, layers, slab }) {
  const where = slab && `, ${layers ? `in ${counted(layers, "layer")} ` : ""}with ${slab}`;
  const noun = run.cells ? choice.shape.slice(0, -1) : "agent";
  const missing = leftOut && run.cells ? ` No dart stands in ${counted(leftOut, "cell")} without a mean ${run.noun}.` : "";
  return `Drawn: ${counted(count, noun)}${where}.${missing}`;
}

function update() {
  for (const option of element("colour").options) {
    option.disabled = element("shape").value === "cells" && Boolean(colourings[option.value].needsDarts);
    if (option.disabled && option.selected) element("colour").value = "density";
  }
  choice = readControls();
  drawing = drawingFor(choice);
  for (const [id, isShown] of Object.entries(SHOWN_IF)) element(id).parentElement.hidden = !isShown();
  for (const [id, reading] of Object.entries(READINGS)) {
    element(`${id}-reading`).value = reading();
    element(id).setAttribute("aria-valuetext", reading());
  }
  element("drawn").textContent = described(drawing);
  element("fin")?.toggleAttribute("hidden", choice.shape !== "darts");
  redraw();
}

/** Draw on a sheet of this size in the page's pixels, and return the two canvases that show it. */
function draw(width, height, pixelRatio) {
  Object.assign(camera, { width, height, bottomBand: bandFor(labelCanvas, drawing.key, width) });
  const sized = (canvas) => {
    const [x, y] = [width, height].map((side) => Math.round(side * pixelRatio));
    return canvas.width === x && canvas.height === y ? canvas : Object.assign(canvas, { width: x, height: y });
  };
  const out = camera.axes[2], faces = drawing.faces.filter(({ outward }) => !outward || dot(outward, out) > 1e-9);
  sized(fastCanvas);
  const isFast = paintFast(camera, drawing.bodies, faces);
  if (!isFast) {
    sized(plainCanvas);
    paintPlain(camera, drawing.bodies, faces);
  }
  fastCanvas.hidden = !isFast;
  plainCanvas.hidden = element("notice").hidden = isFast;
  drawLabels(sized(labelCanvas), camera, drawing);
  return [isFast ? fastCanvas : plainCanvas, labelCanvas];
}

const drawInWindow = () => draw(labelCanvas.clientWidth, labelCanvas.clientHeight, devicePixelRatio);

function redraw() {
  if (isDue) return;
  isDue = true;
  requestAnimationFrame(() => {
    isDue = false;
    drawInWindow();
  });
}

function togglePlay() {
  const advance = () => {
    if (isDue) return; // a slow browser plays slower, and skips nothing
    element("frame").value = (choice.frame + 1) % run.times.length;
    update();
  };
  const rate = Math.min(FRAMES_PER_SECOND, run.times.length / 2);
  player = player ? clearInterval(player) : setInterval(advance, 1000 / rate);
  element("play").textContent = player ? "Pause" : "Play";
}

function setUp() {
  const { colour, shape, along, cut } = run.opening;
  for (const [name, { isAbsent }] of Object.entries(colourings)) {
    if (!isAbsent) element("colour").add(new Option(name));
  }
  for (const axis of "xyz".slice(0, dimension)) element("axis").add(new Option(axis));
  element("frame").max = run.times.length - 1;
  element("count").max = COUNTS.length - 1;
  element("play").disabled = run.times.length < 2;
  const first = {
    colour,
    shape,
    frame: run.times.length - 1,
    count: COUNTS.findLastIndex((count) => count <= FIRST_COUNT),
    ...(cut !== null && { axis: "xyz"[along], middle: cut, thickness: 0 }),
  };
  for (const [id, value] of Object.entries(first)) element(id).value = value;

  for (const name of ["input", "change"]) document.forms[0].addEventListener(name, update);
  element("play").addEventListener("click", togglePlay);
  element("save").addEventListener("click", () => {
    savePicture(draw, labelCanvas.clientHeight / labelCanvas.clientWidth, drawing);
    drawInWindow();
  });
  element("reset").addEventListener("click", () => {
    camera.reset();
    redraw();
  });
  camera.listen(redraw);
  update();
  new ResizeObserver(redraw).observe(labelCanvas);
}

setUp();
