// Draws each figure when it comes near the window, so that a city's page opens as fast as a small one's.
"use strict";
{
  const charts = JSON.parse(document.getElementById("charts").textContent);
  // The toolbar lists what it allows: plotly's own includes a button that uploads the chart, and may gain others.
  const config = {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    modeBarButtons: [["toImage"], ["zoom2d", "pan2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg" },
  };
  const waiting = new Set(document.querySelectorAll(".chart"));
  const draw = (element) => {
    const { data, layout } = charts[element.dataset.name];
    if (waiting.delete(element)) Plotly.newPlot(element, data, layout, config);
  };
  const near = new IntersectionObserver((entries) => entries.forEach((each) => each.isIntersecting && draw(each.target)), { rootMargin: "1500px" });
  waiting.forEach((element) => near.observe(element));
  addEventListener("beforeprint", () => waiting.forEach(draw));
}
