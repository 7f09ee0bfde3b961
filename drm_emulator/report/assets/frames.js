// The slider over a live run's frames. It uses `byId` and `fill` of rounds.js.
const live = JSON.parse(byId("frames-data").textContent);
const livePicker = byId("frame-protocol"), frameSlider = byId("frame");
const OUTCOMES = ["", "served", "", "failed"], LINKS = ["", "relayed", "cancelled"];
const decoded = (text, Kind) => new Kind(Uint8Array.from(atob(text), (each) => each.charCodeAt(0)).buffer);

for (const each of Object.values(live.protocols)) {
  for (const key of ["queue_bits", "rate_bps"]) each[key] = decoded(each[key], Float32Array);
  for (const key of ["state", "link", "mcs", "attempt"]) each[key] = decoded(each[key], Uint8Array);
}

function showDevices(run, frame) {
  const start = (frame - 1) * live.platforms.length;
  const links = new Map(live.weak.map((device, pair) => [device, run.link[(frame - 1) * live.weak.length + pair]]));
  const rows = live.platforms.map((platform, device) => {
    const bits = run.queue_bits[start + device], state = run.state[start + device], bps = run.rate_bps[start + device];
    const outcome = OUTCOMES[state] || (bits ? "waits" : "");
    const mcs = run.mcs[start + device], attempt = run.attempt[start + device];
    const block = [mcs ? `MCS ${mcs - 1}` : "", attempt > 1 ? `attempt ${attempt}` : ""].filter(Boolean).join(", ");
    return [device, platform, bits ? (bits / 1e3).toFixed(1) : "", outcome, bps ? (bps / 1e6).toFixed(2) : "", state ? LINKS[links.get(device)] : "", block];
  });
  const table = fill("queues", ["device", "platform", "queue (kbit)", "outcome", "Mbit/s", "link", "block"], rows);
  rows.forEach((row, index) => { table.rows[index + 1].className = row[3]; });
  return ["served", "failed", "waits"].map((word) => rows.filter((row) => row[3] === word).length);
}

function showGrounds(run, frame) {
  const newest = new Map();
  for (const [since, role, sender, ...rest] of run.grounds) {
    if (since > frame) break;
    newest.set(`${role} ${sender}`, [role, sender, ...rest, since]);
  }
  const rows = frame < run.grounds_until ? [...newest.keys()].sort().map((key) => newest.get(key)) : [];
  fill("grounds", ["role", "from", "sent (ms)", "arrived (ms)", "bytes", "used since frame"], rows);
  byId("no-grounds").textContent = rows.length ? "" : frame < run.grounds_until ? "None." : "drm log RUN --frame N has them.";
}

function showFrame() {
  const run = live.protocols[livePicker.value], frame = Number(frameSlider.value);
  const [served, failed, waiting] = showDevices(run, frame);
  const startMs = Number(((frame - 1) * live.frame_ms).toPrecision(9));
  byId("frame-status").textContent = `Frame ${frame} of ${live.all_frames}, at ${startMs} ms: ν = ${run.nu[frame - 1]}, ${served} served, ${failed} failed, ${waiting} waiting`;
  showGrounds(run, frame);
}

function showMisses() {
  const run = live.protocols[livePicker.value];
  byId("missed").hidden = !run.missed;
  byId("more-misses").textContent = run.missed > run.misses.length ? `misses.csv has all ${run.missed}.` : "";
  const head = ["device", "arrived (ms)", "rendering (ms)", "fronthaul (ms)", "radio (ms)", "interferer", "cause"];
  const table = fill("misses", head, run.misses);
  run.misses.forEach(([, arrivalMs], index) => table.rows[index + 1].addEventListener("click", () => {
    frameSlider.value = Math.floor(arrivalMs / live.frame_ms) + 1;
    showFrame();
  }));
}

const liveNames = Object.keys(live.protocols);
for (const name of liveNames) livePicker.add(new Option(name));
byId("frame-by-frame").hidden = !liveNames.length;
if (liveNames.length) {
  frameSlider.max = live.frames;
  frameSlider.value = Math.ceil(live.frames / 2);
  livePicker.value = liveNames.at(-1);
  byId("later-frames").textContent = live.frames < live.all_frames ? `The slider ends at frame ${live.frames}.` : "";
  livePicker.addEventListener("change", () => { showMisses(); showFrame(); });
  frameSlider.addEventListener("input", showFrame);
  showMisses();
  showFrame();
}

// The chart of one device has, for each protocol, a rate and then a series for each mark.
function showDevice(device) {
  const { heights, panels } = live.histories, figure = byId("device"), element = figure.querySelector(".chart");
  const { data, layout } = JSON.parse(byId("charts").textContent).device, times = data[0].x;
  const own = (values) => Array.from(values.subarray(device * times.length, (device + 1) * times.length));
  const top = Math.max(...panels.flatMap((panel) => own(panel.mbps))) || 1, listed = new Set();
  panels.forEach((panel, index) => {
    const [rate, ...marks] = data.slice(index * (heights.length + 1), (index + 1) * (heights.length + 1));
    rate.y = own(panel.mbps);
    marks.forEach((trace, bit) => {
      const there = own(panel.marks).map((bits) => (bits >> bit) & 1);
      trace.x = heights[bit] ? times : times.filter((_, point) => there[point]);
      trace.y = heights[bit] ? there.map((each) => (each ? heights[bit] * top : null)) : trace.x.map(() => 0);
      trace.showlegend = there.includes(1) && !listed.has(bit);
      if (trace.showlegend) listed.add(bit);
    });
  });
  figure.querySelector("h2").textContent = `Device ${device} over time`;
  Plotly.react(element, data, layout);
}

if (live.histories) {
  for (const panel of live.histories.panels) {
    Object.assign(panel, { mbps: decoded(panel.mbps, Float32Array), marks: decoded(panel.marks, Uint8Array) });
  }
  const label = document.createElement("label"), picker = document.createElement("select");
  live.platforms.forEach((platform, device) => picker.add(new Option(`${device}, of ${platform}`, device)));
  Object.assign(picker, { id: "device-picker", value: live.histories.device });
  picker.addEventListener("change", () => showDevice(Number(picker.value)));
  label.append("device ", picker);
  byId("device").querySelector(".chart").before(label);
}
