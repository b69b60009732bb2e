// Draws each plot from the JSON that follows it.
window.plotsDrawn = Promise.all(Array.from(document.querySelectorAll(".plot"), (plot) => {
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  figure.layout.separators = document.documentElement.lang === "ru" ? ",\u00a0" : ".\u00a0";
  return Plotly.newPlot(plot, figure.data, figure.layout, {
    displaylogo: false,
    showTips: false,
    typesetMath: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
    toImageButtonOptions: { format: "svg" },
  }).then(() => {});
}));
