/** Shows the sample under the pointer. The listeners are the document's, since charts are replaced. */
export function watchCharts() {
  document.addEventListener("pointermove", (event) => {
    const plot = plotOf(event);
    if (plot) {
      const box = plot.getBoundingClientRect();
      const [place, words] = nearest(plot, (event.clientX - box.left) / box.width);
      point(plot, place, words);
    }
  });
  document.addEventListener("pointerout", (event) => {
    const plot = plotOf(event);
    if (plot) {
      point(plot, -1, "");
    }
  });
}

/** @param {Event} event */
function plotOf(event) {
  return event.target instanceof Element ? event.target.closest(".plot") : null;
}

/**
 * @param {Element} plot
 * @param {number} wanted From 0, at the left, to 1.
 * @returns {[number, string]}
 */
function nearest(plot, wanted) {
  /** @type {[number, string]} */
  let best = [-1, ""];
  for (const line of (plot.getAttribute("data-readings") ?? "").split("\n")) {
    const [place, words] = line.split("\t");
    if (words && Math.abs(Number(place) - wanted) < Math.abs(best[0] - wanted)) {
      best = [Number(place), words];
    }
  }
  return best;
}

/**
 * @param {Element} plot
 * @param {number} place
 * @param {string} words
 */
function point(plot, place, words) {
  for (const end of ["x1", "x2"]) {
    plot.querySelector(".pointer")?.setAttribute(end, `${100 * place}%`);
  }
  plot.parentElement?.querySelector("output")?.replaceChildren(words);
}
