"use strict";
(() => {
  const FRAME_MS = 100;
  const TAIL_FRAMES = 20;
  const SURE = 0.9; // probability from which a ring is solid
  const RING_WIDTHS = 2.7; // σ: just outside a spot
  const CLICK_SLACK = 4; // CSS px: a longer move is a drag
  const TALLEST = 620; // CSS px
  // The plots' order of hues, lightened to stand out on a dark frame.
  const COLOURS = ["#56b4ff", "#ffb627", "#2ee6a8", "#ff8fd0", "#ff7a45", "#f0e442", "#b79cff", "#7ff0ff"];
  const WARNING_COLOUR = "#ff2020";

  const element = (id) => document.getElementById(id);
  const movie = JSON.parse(element("player-data").textContent);
  const [canvas, slider, play] = ["canvas", "slider", "play"].map(element);
  const pen = canvas.getContext("2d");
  const spots = movie.spots.map((rows) =>
    rows.map(([particle, x, y, state, probability, width, intensity, link]) => ({
      particle, x, y, state, probability, width, intensity, link,
    })),
  );
  const images = movie.images.map((png, index) => {
    const image = new Image();
    image.onload = () => index === shown() && draw();
    image.src = `data:image/png;base64,${png}`;
    return image;
  });
  const centre = { x: movie.width / 2, y: movie.height / 2 };
  let timer = null;
  let pointer = null;
  let pressed = null; // where the button went down
  let chosen = []; // the clicked track's spots, each with its frame

  const shown = () => Number(slider.value);
  const zoom = () => 2 ** Number(element("zoom").value);
  const scale = () => (zoom() * canvas.clientWidth) / movie.width; // CSS px per pixel of the movie
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
  const colourOf = (spot) => COLOURS[(element("by-state").checked ? spot.state : spot.particle) % COLOURS.length];

  // Pixel centres lie on integers, so the frame's corner is half a pixel before its first one.
  function projection() {
    const factor = scale();
    const left = canvas.clientWidth / 2 - centre.x * factor;
    const top = canvas.clientHeight / 2 - centre.y * factor;
    return ({ x, y }) => [left + (x - movie.left + 0.5) * factor, top + (y - movie.top + 0.5) * factor];
  }

  function resize() {
    const width = Math.min(canvas.parentElement.clientWidth, (TALLEST * movie.width) / movie.height);
    const height = (width * movie.height) / movie.width;
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    canvas.width = Math.max(Math.round(width * devicePixelRatio), 1);
    canvas.height = Math.max(Math.round(height * devicePixelRatio), 1);
    draw();
  }

  function draw() {
    for (const [axis, size] of [["x", movie.width], ["y", movie.height]]) {
      const half = size / zoom() / 2;
      centre[axis] = clamp(centre[axis], half, size - half);
    }
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    const project = projection();
    drawFrame(project);
    if (element("overlay").checked) {
      drawTails(project);
      drawChosen(project);
      drawRings(project);
      drawPlaces(project);
    }
    describe(project);
    showTrack(chosen, movie.frames[shown()], COLOURS, movie.states);
  }

  function drawFrame(project) {
    const image = images[shown()];
    if (!image.naturalWidth) return;
    const size = scale() * movie.binning;
    const corner = project({ x: movie.left - 0.5, y: movie.top - 0.5 });
    const place = [...corner, image.naturalWidth * size, image.naturalHeight * size];
    pen.save();
    pen.imageSmoothingEnabled = size * devicePixelRatio < 2;
    pen.drawImage(image, ...place);
    // Adding the frame to itself brightens it in every browser; Safari has no canvas filters.
    pen.globalCompositeOperation = "lighter";
    for (let extra = 2 ** Number(element("gain").value) - 1; extra > 0; extra -= 1) {
      pen.globalAlpha = Math.min(extra, 1);
      pen.drawImage(image, ...place);
    }
    pen.restore();
  }

  function drawTails(project) {
    const later = new Map(spots[shown()].map((spot) => [spot.particle, spot]));
    pen.lineWidth = 1.5;
    pen.lineCap = "round";
    for (let index = shown() - 1; index >= 0; index--) {
      const age = (movie.frames[shown()] - movie.frames[index]) / movie.step;
      if (age > TAIL_FRAMES) break;
      pen.globalAlpha = 1 - (0.7 * age) / TAIL_FRAMES;
      for (const spot of spots[index]) {
        const next = later.get(spot.particle);
        if (!next) continue;
        pen.strokeStyle = colourOf(next);
        pen.beginPath();
        pen.moveTo(...project(spot));
        pen.lineTo(...project(next));
        pen.stroke();
        later.set(spot.particle, spot);
      }
    }
    pen.globalAlpha = 1;
  }

  function drawChosen(project) {
    pen.save();
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 2 });
    pen.beginPath();
    for (const spot of chosen) pen.lineTo(...project(spot));
    pen.stroke();
    pen.restore();
  }

  function choose(event) {
    pointer = { x: event.offsetX, y: event.offsetY };
    if (!pressed || Math.hypot(pointer.x - pressed.x, pointer.y - pressed.y) > CLICK_SLACK) return;
    const particle = pointedAt(projection())?.particle;
    chosen = spots.flatMap((frame, index) =>
      frame.filter((spot) => spot.particle === particle).map((spot) => ({ ...spot, frame: movie.frames[index] })),
    );
    draw();
  }

  const ringRadius = (spot) => Math.max(RING_WIDTHS * spot.width * scale(), 4);

  function drawRings(project) {
    for (const spot of spots[shown()]) {
      pen.strokeStyle = colourOf(spot);
      pen.setLineDash(spot.probability < SURE ? [3, 4] : []);
      pen.beginPath();
      pen.arc(...project(spot), ringRadius(spot), 0, 2 * Math.PI);
      pen.stroke();
    }
    pen.setLineDash([]);
  }

  function drawPlaces(project) {
    pen.save();
    Object.assign(pen, { strokeStyle: WARNING_COLOUR, lineWidth: 3 });
    for (const place of movie.places) {
      const [x, y] = project(place);
      const half = place.radius * scale();
      pen.strokeRect(x - half, y - half, 2 * half, 2 * half);
    }
    pen.restore();
  }

  function describe(project) {
    const frame = movie.frames[shown()];
    const time = movie.interval ? ` · ${Number((frame * movie.interval).toPrecision(5))} s` : "";
    element("clock").textContent = `Frame ${frame}${time}`;
    element("census").textContent = counted(spots[shown()].length, "spot");
    slider.setAttribute("aria-valuetext", `Frame ${frame}`);
    canvas.classList.toggle("zoomed", zoom() > 1);
    const spot = pointer && pointedAt(project);
    element("readout").textContent = spot
      ? `Particle ${spot.particle} at x = ${spot.x}, y = ${spot.y}, with probability ${spot.probability}`
      : "";
  }

  function pointedAt(project) {
    let [nearest, reach] = [null, Infinity];
    for (const spot of spots[shown()]) {
      const [x, y] = project(spot);
      const distance = Math.hypot(x - pointer.x, y - pointer.y);
      if (distance < Math.min(reach, ringRadius(spot) + 3)) [nearest, reach] = [spot, distance];
    }
    return nearest;
  }

  function setPlaying(playing) {
    clearInterval(timer);
    timer = playing ? setInterval(advance, FRAME_MS) : null;
    play.textContent = playing ? "Pause" : "Play";
  }

  function advance() {
    slider.value = (shown() + 1) % movie.frames.length;
    draw();
  }

  function movePointer(event) {
    const moved = { x: event.offsetX, y: event.offsetY };
    if (event.buttons && pointer) {
      centre.x -= (moved.x - pointer.x) / scale();
      centre.y -= (moved.y - pointer.y) / scale();
    }
    pointer = moved;
    draw();
  }

  function describeExtent() {
    const starts = movie.frames.filter((frame, index) => movie.frames[index - 1] !== frame - movie.step);
    const ends = movie.frames.filter((frame, index) => movie.frames[index + 1] !== frame + movie.step);
    const clips = starts.map((start, index) => `${start}–${ends[index]}`).join(", ");
    const notes = [];
    if (movie.frames.length < movie.total) {
      notes.push(`To keep this file small, it shows frames ${clips} of the ${movie.total.toLocaleString("en")} tracked.`);
    }
    if (movie.binning > 1) notes.push(`Pixels are binned ${movie.binning} × ${movie.binning}.`);
    element("extent").textContent = notes.join(" ");
  }

  slider.max = movie.frames.length - 1;
  element("places").hidden = !movie.places.length;
  element("state-choice").hidden = movie.states.length < 2;
  movie.states.forEach((name, state) => {
    const key = Object.assign(document.createElement("span"), { textContent: name });
    key.style.background = COLOURS[state % COLOURS.length];
    element("legend").append(key);
  });
  play.addEventListener("click", () => setPlaying(timer === null));
  slider.addEventListener("input", () => setPlaying(false));
  element("tracks").addEventListener("input", draw);
  canvas.addEventListener("pointermove", movePointer);
  canvas.addEventListener("pointerdown", (event) => (pressed = { x: event.offsetX, y: event.offsetY }));
  canvas.addEventListener("click", choose);
  canvas.addEventListener("pointerleave", () => {
    pointer = null;
    draw();
  });
  addEventListener("resize", resize);
  addEventListener("load", resize);
  describeExtent();
  resize();
})();
