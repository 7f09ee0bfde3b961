// Plays a run on its map. It uses `byId` of rounds.js.
const played = JSON.parse(byId("map-data").textContent);
const mapPicker = byId("map-protocol"), mapSlider = byId("map-step"), playButton = byId("play");
const FIRST_COLOUR = "#555555", PLATFORM_COLOURS = ["#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#882255", "#999933"];
const STEP_MS = 100, WIDTH = 1000, MOST_NUMBERED = 60;
let player = null, toScreen = null;

function shape(name, attributes, hint) {
  const element = document.createElementNS(byId("stage").namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  if (hint) element.appendChild(document.createElementNS(element.namespaceURI, "title")).textContent = hint;
  return byId("stage").appendChild(element);
}

const colourOf = (platform) => platform ? PLATFORM_COLOURS[(platform - 1) % PLATFORM_COLOURS.length] : FIRST_COLOUR;

function line(points, attributes) {
  shape("polyline", { points: points.map(toScreen).join(" "), fill: "none", ...attributes });
}

function fitMap() {
  const points = Object.values(played.protocols).flat().flatMap((step) => [...step.devices, ...step.nodes]);
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => [
    points.reduce((least, point) => Math.min(least, point[axis]), Infinity),
    points.reduce((most, point) => Math.max(most, point[axis]), -Infinity),
  ]);
  const scale = Math.min((WIDTH - 80) / (right - left || 1), 560 / (top - bottom || 1));
  toScreen = ([x, y]) => [WIDTH / 2 + (x - (left + right) / 2) * scale, 30 + (top - y) * scale];
  played.height = 80 + (top - bottom) * scale;
  played.barM = 10 ** Math.floor(Math.log10(250 / scale));
  played.barWidth = played.barM * scale;
  byId("stage").setAttribute("viewBox", `0 0 ${WIDTH} ${played.height}`);
}

function showMap() {
  const steps = played.protocols[mapPicker.value], index = Number(mapSlider.value), step = steps[index];
  const past = steps.slice(0, index + 1), blocked = played.blocked[index];
  byId("stage").replaceChildren();
  for (const [kind, owners] of [["devices", step.platform], ["nodes", played.node_platform]]) {
    owners.forEach((owner, n) => line(past.map((each) => each[kind][n]), { stroke: colourOf(owner), opacity: 0.3, "stroke-dasharray": "3 2" }));
  }
  for (const [node, device] of step.serves) line([step.nodes[node], step.devices[device]], { stroke: colourOf(played.node_platform[node]), opacity: 0.45, class: "serves" });
  for (const pair of step.relays) line(pair.map((device) => step.devices[device]), { stroke: "#e69f00", "stroke-width": 6, "stroke-linecap": "round" });
  past.forEach((then) => then.handovers.forEach(([device, source, target]) => {
    const [x, y] = toScreen(then.devices[device]), stroke = colourOf(played.platforms.indexOf(target));
    shape("path", { d: `M${x - 5} ${y - 5}l10 10m0 -10l-10 10`, stroke, "stroke-width": 2, class: "handover" }, `device ${device}, from ${source} to ${target}`);
  }));
  step.nodes.forEach((at, node) => {
    const [x, y] = toScreen(at), owner = played.node_platform[node], flies = owner >= played.clouds;
    const points = flies ? [[x, y - 9], [x + 9, y], [x, y + 9], [x - 9, y]] : [[x, y - 10], [x + 9, y + 7], [x - 9, y + 7]];
    const hint = flies ? `${played.platforms[owner]}${at[2] ? `, at ${at[2]} m` : ""}` : `a BS of ${played.platforms[owner]}`;
    shape("polygon", { points: points.join(" "), fill: flies ? "#fff" : "#000", stroke: colourOf(owner), "stroke-width": 2 }, hint);
    shape("text", { x: x + 11, y: y - 6, "font-weight": 600 }).textContent = played.node_names[node];
  });
  step.devices.forEach((at, device) => {
    const [cx, cy] = toScreen(at), owner = step.platform[device];
    if (blocked.includes(device)) shape("rect", { x: cx - 8, y: cy - 8, width: 16, height: 16, fill: "#999", opacity: 0.6 });
    if (step.missed.includes(device)) shape("circle", { cx, cy, r: 11, fill: "none", stroke: "#d55e00", "stroke-width": 3 });
    shape("circle", { cx, cy, r: 4, fill: colourOf(owner), class: "device" }, `device ${device}, of ${played.platforms[owner]}`);
    if (step.devices.length <= MOST_NUMBERED) shape("text", { x: cx + 6, y: cy + 13, "font-size": 10, fill: "#555" }).textContent = device;
  });
  shape("path", { d: `M20 ${played.height - 12}h${played.barWidth}`, stroke: "#000", "stroke-width": 2 });
  shape("text", { x: 26 + played.barWidth, y: played.height - 8 }).textContent = `${played.barM} m`;
  const frame = played.frames[index], seconds = Number((frame * played.frame_s).toPrecision(9));
  byId("map-status").textContent = `Frame ${frame}, at ${seconds} s: ${step.relays.length} relayed, ${blocked.length} blocked, ${step.missed.length} missed or late`
    + step.handovers.map(([device, source, target]) => `; device ${device} from ${source} to ${target}`).join("");
}

function playOrPause() {
  playButton.textContent = player ? "Play" : "Pause";
  if (player) return void (player = clearInterval(player));
  if (mapSlider.value === mapSlider.max) mapSlider.value = 0;
  player = setInterval(() => {
    mapSlider.stepUp();
    showMap();
    if (mapSlider.value === mapSlider.max) playOrPause();
  }, STEP_MS);
}

byId("playback").hidden = !played;
if (played) {
  for (const name of Object.keys(played.protocols)) mapPicker.add(new Option(name));
  mapPicker.value = Object.keys(played.protocols).at(-1);
  mapSlider.value = mapSlider.max = played.frames.length - 1;
  fitMap();
  mapPicker.addEventListener("change", showMap);
  mapSlider.addEventListener("input", showMap);
  playButton.addEventListener("click", playOrPause);
  showMap();
}
