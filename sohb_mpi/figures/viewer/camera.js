// A camera without perspective, so that sizes can be compared, and the gestures that move it.

// In the page's pixels: the bands above and below the flock that hold the time and the key, and the
// room around the box for the names of its axes.
const TOP_BAND = 32, BOTTOM_BAND = 68, MARGIN = [46, 32];

// The azimuth and the elevation of a view along x, y or z, and of an oblique one.
const ALONG = [[0, 0], [-Math.PI / 2, 0], [-Math.PI / 2, Math.PI / 2]], OBLIQUE = [-0.96, 0.35];
const FIRST_DIRECTION = ALONG[run.opening.along] ?? OBLIQUE;

/** Return the box's directions that point right, up, and out of the screen. */
function screenAxes(azimuth, elevation) {
  const c = Math.cos(azimuth), s = Math.sin(azimuth);
  const level = Math.cos(elevation), rise = Math.sin(elevation);
  return [[-s, c, 0], [-rise * c, -rise * s, level], [level * c, level * s, rise]];
}

class Camera {
  constructor(canvas) {
    this.canvas = canvas;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight]; // of the sheet to draw on
    this.bottomBand = BOTTOM_BAND; // a long key makes it higher
    this.reset();
  }

  reset() {
    [this.azimuth, this.elevation] = FIRST_DIRECTION;
    this.centre = focusLow.map((low, axis) => low + focusSides[axis] / 2);
    this.zoom = 1;
  }

  get axes() {
    return screenAxes(this.azimuth, this.elevation);
  }

  /** The pixel at which the centre appears, midway between the bands. */
  get middle() {
    return [this.width / 2, (this.height + TOP_BAND - this.bottomBand) / 2];
  }

  /** Pixels in a unit of length. Without zoom the flock fits, both as first seen and as turned. */
  get scale() {
    const room = [this.width, this.height - TOP_BAND - this.bottomBand].map((side, n) => Math.max(side - 2 * MARGIN[n], 20));
    const fits = [this.axes, screenAxes(...FIRST_DIRECTION)].flatMap((axes) =>
      room.map((pixels, n) => pixels / dot(axes[n].map(Math.abs), focusSides)));
    return this.zoom * Math.min(...fits);
  }

  /** Return a function from a point to its pixel and its nearness. */
  projection() {
    const [right, up, out] = this.axes, { scale, centre, middle: [x, y] } = this;
    return (point) => {
      const offset = point.map((part, axis) => part - centre[axis]);
      return [x + scale * dot(offset, right), y - scale * dot(offset, up), dot(offset, out)];
    };
  }

  drag(dx, dy, shifts) {
    if (shifts || run.isPlanar) {
      const [right, up] = this.axes, { scale } = this;
      this.centre = this.centre.map((part, n) => part + (dy * up[n] - dx * right[n]) / scale);
    } else {
      this.azimuth -= dx / 150;
      this.elevation = clamped(this.elevation + dy / 150, -Math.PI / 2, Math.PI / 2);
    }
  }

  magnify(factor) {
    this.zoom = clamped(this.zoom * factor, 1e-4, 1e4);
  }

  /** Follow the mouse, fingers and keys, and call `moved` after each change. */
  listen(moved) {
    const pointers = new Map();
    const on = (name, act) => this.canvas.addEventListener(name, act, { passive: false });
    const spread = () => {
      const [a, b] = pointers.values();
      return Math.hypot(a.x - b.x, a.y - b.y) || 1;
    };
    on("pointerdown", (event) => {
      pointers.set(event.pointerId, event);
      this.canvas.setPointerCapture(event.pointerId);
    });
    on("lostpointercapture", (event) => pointers.delete(event.pointerId));
    on("pointermove", (event) => {
      const last = pointers.get(event.pointerId), count = pointers.size;
      if (!last) return;
      const before = count === 2 && spread();
      pointers.set(event.pointerId, event);
      if (before) this.magnify(spread() / before);
      this.drag((event.x - last.x) / count, (event.y - last.y) / count, event.shiftKey || count > 1);
      moved();
    });
    on("wheel", (event) => {
      event.preventDefault();
      this.magnify(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.0015)));
      moved();
    });
    on("keydown", (event) => {
      const step = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] };
      const factor = { "+": 1.2, "=": 1.2, "-": 1 / 1.2 }[event.key];
      if (event.ctrlKey || event.metaKey || !(factor || step[event.key])) return;
      event.preventDefault();
      if (factor) this.magnify(factor);
      else this.drag(...step[event.key], event.shiftKey);
      moved();
    });
  }
}
