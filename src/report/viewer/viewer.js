// Draws the slices of the section #viewer from the numbers in #volumes. If that fails, the page stays as it is.
(async () => {
  "use strict";
  const ABSENT = -32768;
  // A touchpad sends many small turns of the wheel; this many pixels of them make a slice.
  const WHEEL_PIXELS = 40;
  // Towards lower and higher x, y and z in DICOM's patient coordinates.
  const BODY_DIRECTIONS = ["RL", "AP", "IS"];

  const viewer = document.getElementById("viewer");
  const all = (selector) => [...viewer.querySelectorAll(selector)];
  const data = JSON.parse(document.getElementById("volumes").textContent);
  const { views, maps, density, structures } = data;
  const [choices, scales, readings] = ["[name=map]", ".scale", "[data-absent]"].map(all);
  const switches = all("#structures input");
  const [opacity, isodoses] = all("#opacity, #isodoses");
  // Where the three planes meet.
  const point = [];

  /** The inverse of `Packed::of`. */
  async function unpack(volume) {
    const text = atob(volume.data);
    const packed = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const multiples = new Int16Array(bytes.length / 2);
    for (let i = 0, multiple = 0; i < multiples.length; i++) {
      const code = bytes[i] | (bytes[multiples.length + i] << 8);
      multiples[i] = multiple + ((code >> 1) ^ -(code & 1));
      multiple = multiples[i];
    }
    Object.assign(volume, { multiples, data: null });
  }

  const voxelOf = (volume, axis, mm) => Math.round((mm - volume.origin_mm[axis]) / volume.spacing_mm[axis]);
  const centreOf = (volume, axis, voxel) => volume.origin_mm[axis] + voxel * volume.spacing_mm[axis];

  function valueIn(volume, [x, y, z]) {
    const [nx, ny, nz] = volume.shape;
    if (x < 0 || y < 0 || z < 0 || x >= nx || y >= ny || z >= nz) return NaN;
    const multiple = volume.multiples[(z * ny + y) * nx + x];
    return multiple === ABSENT ? NaN : multiple * volume.step;
  }

  const valueAt = (volume, at) => valueIn(volume, at.map((mm, axis) => voxelOf(volume, axis, mm)));
  const isAir = (at) => data.patient && valueAt(density, at) <= data.air_g_cm3;

  /** A volume's layer in a view's plane; null if it has none there. With `inBody`, a patient's air has no values. */
  function slice(volume, view, inBody) {
    const [right, up, normal] = view.axes;
    const [width, height] = [volume.shape[right], volume.shape[up]];
    const [voxel, at, values] = [[0, 0, 0], [...point], new Float32Array(width * height)];
    voxel[normal] = voxelOf(volume, normal, point[normal]);
    if (voxel[normal] < 0 || voxel[normal] >= volume.shape[normal]) return null;
    for (let i = 0; i < values.length; i++) {
      voxel[right] = i % width;
      voxel[up] = Math.floor(i / width);
      at[right] = centreOf(volume, right, voxel[right]);
      at[up] = centreOf(volume, up, voxel[up]);
      values[i] = inBody && isAir(at) ? NaN : valueIn(volume, voxel);
    }
    const pixel = (column, row) => pixelOf(view, centreOf(volume, right, column), centreOf(volume, up, row));
    return { width, height, values, pixel };
  }

  /** From the top left corner of a view. */
  function pixelOf({ spans_mm: [[left, right], [bottom, top]], size }, across, upwards) {
    return [(size[0] * (across - left)) / (right - left), (size[1] * (upwards - top)) / (bottom - top)];
  }

  function pointOf(view, event) {
    const box = view.canvas.getBoundingClientRect();
    const [[left, right], [bottom, top]] = view.spans_mm;
    const at = [...point];
    at[view.axes[0]] = left + ((right - left) * (event.clientX - box.left)) / box.width;
    at[view.axes[1]] = top + ((bottom - top) * (event.clientY - box.top)) / box.height;
    return at;
  }

  /** `colourOf` gives a value's red, green and blue, or nothing. */
  function paint(pen, layer, colourOf, alpha) {
    if (!layer) return;
    const { width, height, values, pixel } = layer;
    const image = new ImageData(width, height);
    values.forEach((value, i) => {
      const colour = !Number.isNaN(value) && colourOf(value);
      if (!colour) return;
      image.data.set(colour, 4 * i);
      image.data[4 * i + 3] = 255;
    });
    const source = Object.assign(document.createElement("canvas"), { width, height });
    source.getContext("2d").putImageData(image, 0, 0);
    const [[left, top], [right, bottom]] = [pixel(-0.5, -0.5), pixel(width - 0.5, height - 0.5)];
    pen.save();
    Object.assign(pen, { globalAlpha: alpha, imageSmoothingEnabled: data.patient });
    pen.transform(right - left, 0, 0, bottom - top, left, top);
    pen.drawImage(source, 0, 0, 1, 1);
    pen.restore();
  }

  /** The line along which a layer crosses `level`, by marching squares. */
  function outline(pen, layer, level, strokeStyle, lineWidth) {
    if (!layer) return;
    const { width, height, values, pixel } = layer;
    const [across, down, excess] = [[0, 1, 1, 0, 0], [0, 0, 1, 1, 0], new Float64Array(5)];
    pen.beginPath();
    for (let row = 0; row < height - 1; row++) {
      for (let column = 0; column < width - 1; column++) {
        for (let i = 0; i < 5; i++) excess[i] = (values[(row + down[i]) * width + column + across[i]] || 0) - level;
        for (let side = 0, crossings = 0; side < 4; side++) {
          if (excess[side] > 0 === excess[side + 1] > 0) continue;
          const share = excess[side] / (excess[side] - excess[side + 1]);
          const along = (corners) => corners[side] + share * (corners[side + 1] - corners[side]);
          pen[crossings++ % 2 ? "lineTo" : "moveTo"](...pixel(column + along(across), row + along(down)));
        }
      }
    }
    Object.assign(pen, { strokeStyle, lineWidth, lineCap: "round" }).stroke();
  }

  const greys = data.greys.levels.map((level) => [level, level, level]);
  const greyOf = (value) => greys[Math.min(Math.round(value / data.greys.step_g_cm3), greys.length - 1)];

  function colourOf({ span: [low, high], colours, coloured_from: from }, value) {
    if (density && from !== null && value < from) return null;
    return colours[Math.round(Math.min(Math.max((value - low) / (high - low), 0), 1) * (colours.length - 1))];
  }

  /** Ticks at the edges, where the other two planes cross, and the body's directions. */
  function mark(pen, view) {
    const [[right, up], [width, height]] = [view.axes, view.size];
    const [x, y] = pixelOf(view, point[right], point[up]);
    Object.assign(pen, { fillStyle: "#ffd54a", font: "12px sans-serif", textAlign: "center", textBaseline: "middle" });
    for (const end of [0, height - 9]) pen.fillRect(x - 0.75, end, 1.5, 9);
    for (const end of [0, width - 9]) pen.fillRect(end, y - 0.75, 9, 1.5);
    if (!data.patient) return;
    const [[left, east], [bottom, top]] = view.spans_mm.map(([from, to], side) => {
      const letters = [...BODY_DIRECTIONS[view.axes[side]]];
      return from < to ? letters : letters.reverse();
    });
    pen.fillText(left, 17, height / 2);
    pen.fillText(east, width - 17, height / 2);
    pen.fillText(top, width / 2, 18);
    pen.fillText(bottom, width / 2, height - 17);
  }

  function draw(view) {
    const { canvas, size } = view;
    const sharpness = Math.max(2, devicePixelRatio);
    [canvas.width, canvas.height] = size.map((pixels) => Math.round(pixels * sharpness));
    const pen = canvas.getContext("2d");
    pen.scale(canvas.width / size[0], canvas.height / size[1]);
    pen.fillRect(0, 0, ...size);
    const map = maps[choices.findIndex((choice) => choice.checked)];
    if (density) paint(pen, slice(density, view), greyOf, 1);
    paint(pen, slice(map.volume, view, true), (value) => colourOf(map, value), opacity.value / 100);
    // As `Map::lined_by`: a dose has its own isodose lines, and the others have the first one's.
    const dose = map.coloured_from === null ? maps[0] : map;
    const lined = isodoses.checked && slice(dose.volume, view, true);
    for (const share of data.isodose_shares) outline(pen, lined, share * dose.span[1], "#fff", 0.8);
    structures.forEach(({ volume, colour }, i) => {
      // Shares are kept in tenths, so the level lies just beside a half.
      if (switches[i].checked) outline(pen, slice(volume, view), 0.499, colour, 1.5);
    });
    mark(pen, view);
    view.heading.textContent = point[view.axes[2]].toFixed(1);
  }

  /** With the digits that the volume keeps. */
  function textOf(value, step) {
    const decimals = -Math.round(Math.log10(step));
    if (decimals >= 0 && decimals <= 6) return value.toFixed(decimals);
    return value.toExponential(String(Math.abs(Math.round(value / step))).length - 1);
  }

  function read(at) {
    const volumes = [...maps.map((map) => map.volume), density];
    readings.forEach((reading, i) => {
      const value = valueAt(volumes[i], at);
      reading.textContent = Number.isNaN(value) ? reading.dataset.absent : textOf(value, volumes[i].step);
    });
    viewer.querySelector("#position").textContent = at.map((mm) => mm.toFixed(1)).join(", ");
    const inside = switches.filter((box, i) => box.checked && valueAt(structures[i].volume, at) >= 0.5);
    const names = inside.map((box) => box.parentNode.textContent).join(", ");
    for (const reading of all("#inside")) reading.textContent = reading.title = names || "–";
  }

  function update() {
    for (const view of views) point[view.axes[2]] = view.first_mm + view.slider.value * view.step_mm;
    scales.forEach((scale, i) => (scale.hidden = !choices[i].checked));
    for (const part of document.querySelectorAll("[data-structure]")) {
      part.classList.toggle("off", !switches[part.dataset.structure].checked);
    }
    views.forEach(draw);
    read(point);
  }

  /** The viewer is printed only once it shows something that the still figures do not. */
  function change() {
    viewer.classList.add("used");
    update();
  }

  const moveTo = (view, mm) => (view.slider.value = Math.round((mm - view.first_mm) / view.step_mm));

  function connect(view, figure) {
    const [heading, canvas, slider] = ["h3 span", "canvas", "input"].map((part) => figure.querySelector(part));
    Object.assign(view, { heading, canvas, slider });
    slider.max = view.count - 1;
    moveTo(view, view.at_mm);
    const follow = (event) => {
      const at = pointOf(view, event);
      if (event.buttons === 1) {
        for (const other of views) moveTo(other, at[other.axes[2]]);
        change();
      }
      read(at);
    };
    let turned = 0;
    const scroll = (event) => {
      if (event.ctrlKey) return;
      event.preventDefault();
      turned += event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : event.deltaY * WHEEL_PIXELS;
      if (Math.abs(turned) < WHEEL_PIXELS) return;
      slider.value -= Math.sign(turned);
      turned = 0;
      change();
      read(pointOf(view, event));
    };
    canvas.addEventListener("pointerdown", follow);
    canvas.addEventListener("pointermove", follow);
    canvas.addEventListener("pointerleave", () => read(point));
    canvas.addEventListener("wheel", scroll, { passive: false });
  }

  await Promise.all([...maps, ...structures].map((part) => part.volume).concat(density ?? []).map(unpack));
  all(".plane").forEach((figure, i) => connect(views[i], figure));
  viewer.addEventListener("input", change);
  for (const button of all("#structures button")) {
    button.addEventListener("click", () => {
      for (const box of switches) box.checked = button.value === "all";
      change();
    });
  }
  update();
  viewer.hidden = false;
  document.body.classList.add("scripted");
})();
