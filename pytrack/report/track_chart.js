"use strict";
// The clicked track: its intensity by frame, its states as colours, and its doubtful links.
function showTrack(spots, frame, colours, states) {
  const SURE_LINK = 0.9;
  const MOST_NAMED = 8; // doubtful links
  const [WIDTH, HEIGHT, MARGIN] = [300, 110, 6];
  const [box, chart] = ["track", "track-chart"].map((id) => document.getElementById(id));
  box.hidden = !spots.length;
  if (!spots.length) return;

  const [first, last] = [spots[0].frame, spots.at(-1).frame];
  const brightest = Math.max(...spots.map((spot) => spot.intensity));
  const across = (at) => MARGIN + ((WIDTH - 2 * MARGIN) * (at - first)) / Math.max(last - first, 1);
  const down = (spot) => HEIGHT - MARGIN - ((HEIGHT - 2 * MARGIN) * Math.max(spot.intensity, 0)) / brightest;
  const add = (kind, attributes) => {
    const mark = chart.appendChild(document.createElementNS(chart.namespaceURI, kind));
    for (const [name, value] of Object.entries(attributes)) mark.setAttribute(name, value);
  };
  chart.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  chart.replaceChildren();
  add("line", { class: "now", x1: across(frame), x2: across(frame), y1: 0, y2: HEIGHT });
  const doubtful = spots.filter((spot, index) => index && spot.link < SURE_LINK);
  spots.slice(1).forEach((spot, index) => {
    const [x1, y1, x2, y2] = [spots[index], spot].flatMap((end) => [across(end.frame), down(end)]);
    add("line", { class: doubtful.includes(spot) ? "doubtful" : "link", x1, y1, x2, y2 });
  });
  for (const spot of spots) {
    add("circle", { cx: across(spot.frame), cy: down(spot), r: 2.5, fill: colours[spot.state % colours.length] });
  }

  const shares = states.map((name, state) => `${spots.filter((spot) => spot.state === state).length} ${name}`);
  const named = doubtful.slice(0, MOST_NAMED).map((spot) => `${spot.frame} (${spot.link})`);
  document.getElementById("track-title").textContent = `Particle ${spots[0].particle}, frames ${first}–${last}`;
  document.getElementById("track-notes").textContent = [
    `Intensity, from 0 to ${brightest.toLocaleString("en")} counts.`,
    states.length > 1 ? `Spots by state: ${shares.join(", ")}.` : "",
    doubtful.length
      ? `Doubtful links, in red, lead to frame ${named.join(", ")}${doubtful.length > MOST_NAMED ? " and more" : ""}.`
      : "No link is in doubt.",
  ].join(" ");
}
