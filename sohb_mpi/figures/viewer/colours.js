// The choices under "Colour by". A new one needs only an entry in `colourings`.

const ANGLES = { scale: run.scales.cyclic, marks: ["−π", "0", "π"] };
const angleColour = (angle) => run.scales.cyclic[Math.round(255 * (angle / (2 * Math.PI) + 0.5))];
const headingColour = (heading) => heading.map((part) => 0.47 + 0.45 * part);
const axisColour = (axis) => axis.map((part) => 0.12 + 0.75 * Math.abs(part));
const speciesNumbers = run.species && decoded(run.species.numbers, Uint8Array);
const [leastDensity, mostDensity] = run.densityRange;

// of(attitude, row)  returns a body's colour, or null where the quantity is not defined
// key                has a title, and either a scale with three marks or named swatches
// ownShares          how much of its own colour a dart's face keeps, by the face's name
// isAbsent           is true if this run has no such quantity
// needsDarts         is true if solid cells cannot show it
const colourings = {
  species: {
    isAbsent: !run.species,
    key: { title: "species", swatches: run.species?.swatches },
    ownShares: { fin: 0.35 },
    of: (attitude, row) => run.species.swatches[speciesNumbers[row % total]][1],
  },
  axis: {
    isAbsent: run.hasHead,
    key: run.isPlanar ? { title: "axis's angle from x", scale: run.scales.cyclic, marks: ["−π/2", "0", "π/2"] } : {
      title: "axis, head or tail",
      swatches: [0, 1, 2].map((axis) => [`along ${"xyz"[axis]}`, axisColour([0, 1, 2].map((n) => Number(n === axis)))]),
    },
    ownShares: {},
    of(attitude) {
      if (!attitude) return null;
      const [x, y, z] = turned(attitude, [1, 0, 0]);
      return run.isPlanar ? angleColour(Math.atan2(2 * x * y, x * x - y * y)) : axisColour([x, y, z]);
    },
  },
  roll: {
    isAbsent: !run.hasRoll,
    key: { title: "roll", ...ANGLES },
    ownShares: { fin: 0.35 },
    // As in the report, A = R(yaw, e3) R(−pitch, e2) R(roll, e1). It has no roll if it heads along z.
    of(attitude) {
      if (!attitude) return null;
      const [w, x, y, z] = attitude, sine = 2 * (y * z + w * x), cosine = 1 - 2 * (x * x + y * y);
      return Math.hypot(sine, cosine) < 0.03 ? null : angleColour(Math.atan2(sine, cosine));
    },
  },
  heading: {
    isAbsent: run.cells && !run.hasHead, // a cell of rods has only a director
    key: run.isPlanar ? { title: "heading's angle from x", ...ANGLES } : {
      title: "heading",
      swatches: [0, 1, 2].flatMap((axis) => [1, -1].map((sign) =>
        [(sign > 0 ? "+" : "−") + "xyz"[axis], headingColour([0, 1, 2].map((n) => sign * (n === axis)))])),
    },
    ownShares: { fin: 0.25 },
    of(attitude) {
      if (!attitude) return null;
      const heading = turned(attitude, [1, 0, 0]);
      return run.isPlanar ? angleColour(Math.atan2(heading[1], heading[0])) : headingColour(heading);
    },
  },
  density: {
    key: {
      title: `density over its ${run.isTracked ? "median" : "mean"}`,
      scale: run.scales.sequential,
      marks: [leastDensity, Math.sqrt(leastDensity * mostDensity), mostDensity].map((mark) => rounded(mark, 2)),
    },
    ownShares: {}, // on this scale, a darker fin would read as a lower density
    of: (attitude, row) => run.scales.sequential[densities[row]],
  },
  wings: {
    isAbsent: !run.hasRoll,
    needsDarts: true,
    key: { title: "parts of a dart", swatches: run.faces.map(({ name, colour }) => [name, colour]) },
    ownShares: Object.fromEntries(run.faces.map(({ name }) => [name, 1])),
    of: () => run.noColour,
  },
};

// What the agents carry. A title that is taken, such as "density", is marked as carried.
for (const { title, range: [low, high], shades } of run.carried) {
  const stored = decoded(shades, Uint8Array), name = title in colourings && !colourings[title].isAbsent ? `${title} (carried)` : title;
  // A narrow range far from 0 needs more digits.
  const digits = clamped(3 + Math.floor(Math.log10(Math.max(-low, high) / (high - low)) || 0), 3, 7);
  const marks = [low, low / 2 + high / 2, high].map((mark) => rounded(mark, digits));
  colourings[name] = {
    key: { title: name, scale: run.scales.sequential, marks },
    ownShares: {},
    of: (attitude, row) => (stored[row] === 255 ? null : run.scales.sequential[Math.round((255 / 254) * stored[row])]),
  };
}
