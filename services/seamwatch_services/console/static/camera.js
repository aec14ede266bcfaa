// Panning and zooming, by pointer, wheel, two fingers and keys.

const STEP_PX = 80;
const CLICK_PX = 4;
const KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** The map's point `(x, y)` is at the middle, and `scale` is in pixels for its whole width. */
export class Camera {
  x = 0.5;
  y = 0.5;
  scale = 500;
  width = 1;
  height = 1;
  #pointers = new Map();
  #dragged = 0;

  constructor(canvas, on) {
    this.on = on;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      if (!this.#pointers.size) this.#dragged = 0;
      this.#pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    });
    canvas.addEventListener("pointermove", (event) => this.#move(event));
    canvas.addEventListener("pointerup", (event) => {
      const wasDown = this.#pointers.delete(event.pointerId);
      if (wasDown && !event.button && this.#dragged < CLICK_PX) on.click(event.offsetX, event.offsetY);
    });
    canvas.addEventListener("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    canvas.addEventListener("pointerleave", () => on.hover(-Infinity, -Infinity));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
    }, { passive: false });
    canvas.addEventListener("keydown", (event) => this.#press(event));
  }

  toScreen(x, y) {
    return [(x - this.x) * this.scale + this.width / 2, (y - this.y) * this.scale + this.height / 2];
  }

  pan(right, down) {
    this.x -= right / this.scale;
    this.y -= down / this.scale;
    this.on.move();
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const scale = Math.min(Math.max(this.scale * factor, 100), 5e6);
    this.x += (x - this.width / 2) * (1 / this.scale - 1 / scale);
    this.y += (y - this.height / 2) * (1 / this.scale - 1 / scale);
    this.scale = scale;
    this.on.move();
  }

  /** Shows these points in a share of the frame, above `covered` pixels at its foot. */
  frame(xs, ys, { share, least, covered = 0 }) {
    const range = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
    const [[left, right], [top, bottom]] = [range(xs), range(ys)];
    const [wide, tall] = [Math.max(right - left, least), Math.max(bottom - top, least)];
    this.scale = share * Math.min(this.width / wide, (this.height - covered) / tall);
    this.x = (left + right) / 2;
    this.y = (top + bottom) / 2 + covered / 2 / this.scale;
  }

  #move({ pointerId, offsetX: x, offsetY: y }) {
    if (!this.#pointers.has(pointerId)) return this.on.hover(x, y);
    const [lastX, lastY] = this.#pointers.get(pointerId);
    const other = [...this.#pointers].find(([id]) => id !== pointerId)?.[1];
    this.#pointers.set(pointerId, [x, y]);
    this.#dragged += Math.hypot(x - lastX, y - lastY);
    const apart = (a, b) => Math.hypot(a - other[0], b - other[1]) || 1;
    if (other) this.zoom(apart(x, y) / apart(lastX, lastY), ...other);
    else if (this.#dragged >= CLICK_PX) this.pan(x - lastX, y - lastY);
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in KEYS) this.pan(...KEYS[event.key].map((sign) => sign * STEP_PX));
    else if ("+=-".includes(event.key)) this.zoom(event.key === "-" ? 1 / 1.5 : 1.5);
    else if (event.key === "0") this.on.home();
    else return;
    event.preventDefault();
  }
}
