"use strict";
const axis = {
  automargin: true,
  showline: true,
  mirror: "all",
  linecolor: "#aab2bf",
  gridcolor: "#e6e9ef",
  zerolinecolor: "#aab2bf",
  exponentformat: "SI",
  title: { standoff: 6, font: { size: 13 } },
};
const template = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1c2430" },
    colorway: ["#0b62b0", "#d1560f", "#12866a", "#9b4a9e", "#8a6d00", "#566173"],
    margin: { l: 58, r: 28, t: 28, b: 42 },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom" },
    modebar: { orientation: "v" },
    hoverlabel: { namelength: -1 },
    xaxis: axis,
    yaxis: axis,
  },
};
const config = {
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const charts = [...document.querySelectorAll(".chart")];

function fitCharts() {
  for (const chart of charts) Plotly.relayout(chart, { width: chart.clientWidth });
}

function setPrinting(printing) {
  document.body.classList.toggle("printing", printing);
  fitCharts();
}

Promise.all(charts.map((chart) => {
  const [traces, layout] = JSON.parse(chart.nextElementSibling.textContent);
  return Plotly.newPlot(chart, traces, { template, height: 330, ...layout }, config);
})).then(() => {
  addEventListener("resize", fitCharts);
  addEventListener("beforeprint", () => setPrinting(true));
  addEventListener("afterprint", () => setPrinting(false));
  document.body.classList.add("drawn");
});
