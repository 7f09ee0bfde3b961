// The slider. Data only ever reaches the page as text nodes.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const picker = byId("protocol"), slider = byId("round");
const DARKEST_DB = 50; // above the noise

function fill(id, head, rows) {
  const table = byId(id);
  table.replaceChildren();
  for (const [index, cells] of (rows.length ? [head, ...rows] : []).entries()) {
    const row = table.insertRow();
    for (const cell of cells) row.appendChild(document.createElement(index ? "td" : "th")).textContent = cell ?? "";
  }
  return table;
}

function showInterference(round) {
  const between = round.between ?? [];
  const table = fill("between", ["", ...data.platforms], between.map((row, i) => [data.platforms[i], ...row]));
  between.forEach((row, i) => row.forEach((dbm, j) => {
    const share = dbm === null ? 0 : Math.min(Math.max((dbm - data.noise_dbm + 10) / (DARKEST_DB + 10), 0), 1);
    const style = table.rows[i + 1].cells[j + 1].style;
    style.background = `hsl(205 75% ${98 - 73 * share}%)`;
    style.color = share > 0.7 ? "#fff" : "#000";
  }));
  fill("strongest", ["from", "device", "at", "device", "slot", "dBm"], round.strongest ?? []);
  byId("noise").textContent = round.between
    ? `The noise is ${data.noise_dbm.toFixed(1)} dBm.`
    : "This protocol exchanges no terms.";
}

function show() {
  const rounds = data.protocols[picker.value];
  slider.max = rounds.length - 1;
  const round = rounds[slider.value];
  const figures = ["promised", "delivered"].filter((key) => round[key] != null).map((key) => `${key} ${round[key].toFixed(3)}`);
  byId("status").textContent = [`Round ${round.round} of ${rounds.length}: ${round.stage}`, `ν = ${round.nu}`, ...figures].join(", ");
  showInterference(round);
  fill("messages", ["id", "time (ms)", "sender", "receiver", "kind", "bytes", "status"], round.messages);
  byId("more").textContent = round.more ? `${round.more} more are not listed.` : "";
}

const names = Object.keys(data.protocols);
for (const name of names) picker.add(new Option(name));
byId("rounds").hidden = !names.length;
if (names.length) {
  picker.value = names.find((name) => !name.startsWith("crm")) ?? names[0];
  picker.addEventListener("change", show);
  slider.addEventListener("input", show);
  show();
}
