const minute = 60;
const hour = 60 * minute;
const day = 24 * hour;
const month = 30 * day;
/** The times between ticks that people read easily, in seconds. */
const tickSteps = [
  ...[1, 2, 5, 10, 15, 30].flatMap((n) => [n, n * minute]),
  ...[1, 2, 3, 6, 12].flatMap((n) => [n * hour, n * month]),
  ...[1, 2, 7, 14].map((n) => n * day),
].sort((a, b) => a - b);
const pixelsPerTick = 70;

/** The axis is an element of its own, so that it is labelled again whenever a chart is replaced or resized. */
class TimeAxis extends HTMLElement {
  #observer = new ResizeObserver(() => this.#label());

  connectedCallback() {
    this.#observer.observe(this);
  }

  disconnectedCallback() {
    this.#observer.disconnect();
  }

  #label() {
    const [from, to] = rangeOf(this);
    const width = Math.max(this.clientWidth, pixelsPerTick);
    const step = tickSteps.find((step) => (step / (to - from)) * width >= pixelsPerTick) ?? 12 * month;
    const margin = pixelsPerTick / 3 / width;
    const labels = ticksBetween(from, to, step).flatMap((date) => {
      const place = (date.getTime() / 1000 - from) / (to - from);
      const text = document.createElementNS("http://www.w3.org/2000/svg", "text");
      text.setAttribute("x", `${100 * place}%`);
      text.setAttribute("y", "13");
      text.textContent = date.toLocaleString(undefined, tickFormat(date, step));
      return place > margin && place < 1 - margin ? [text] : [];
    });
    this.querySelector("svg")?.replaceChildren(...labels);
  }
}

/**
 * Returns round times by the browser's calendar, in which a day need not have 24 hours.
 * @param {number} from In Unix seconds.
 * @param {number} to
 * @param {number} step
 */
function ticksBetween(from, to, step) {
  const start = new Date(from * 1000);
  const [y, m, d, h] = [start.getFullYear(), start.getMonth(), start.getDate(), start.getHours()];
  /** @param {number} n */
  const nth = (n) => {
    if (step >= month) {
      return new Date(y, (n * step) / month);
    }
    if (step >= day) {
      return new Date(y, m, d + (n * step) / day);
    }
    if (step > hour) {
      return new Date(y, m, d, (n * step) / hour);
    }
    return new Date(new Date(y, m, d, h).getTime() + n * step * 1000);
  };
  const ticks = [];
  for (let n = 0; nth(n).getTime() <= to * 1000; n++) {
    if (nth(n) >= start) {
      ticks.push(nth(n));
    }
  }
  return ticks;
}

/**
 * @param {Date} date
 * @param {number} step
 * @returns {Intl.DateTimeFormatOptions}
 */
function tickFormat(date, step) {
  if (step >= month) {
    return date.getMonth() === 0 ? { year: "numeric" } : { month: "short" };
  }
  if (step >= day || (step >= hour && date.getHours() === 0)) {
    return { month: "short", day: "numeric" };
  }
  return { timeStyle: step < minute ? "medium" : "short", hourCycle: "h23" };
}

/**
 * Spells a moment in the browser's time zone, and names the zone.
 * @param {Date} date
 */
function spell(date) {
  return date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "long", hourCycle: "h23" });
}

/** A time that goes with a chart, and so must be in its zone. */
class LocalTime extends HTMLElement {
  connectedCallback() {
    this.textContent = spell(new Date(Number(this.dataset.at) * 1000));
  }
}

/** Labels the axes, and shows the values under the pointer. The listeners are the document's, since charts are replaced. */
export function watchCharts() {
  customElements.define("time-axis", TimeAxis);
  customElements.define("chart-time", LocalTime);
  document.addEventListener("pointermove", point);
  document.addEventListener("pointerdown", point);
  document.addEventListener("pointerout", (event) => {
    const plot = plotOf(event);
    if (plot && event.pointerType !== "touch") {
      show(plot, -1, []);
    }
  });
  document.addEventListener("click", (event) => {
    const plot = plotOf(event);
    const link = plot?.getAttribute("data-link");
    const reading = plot && nearest(plot, event);
    // A finger has to touch a chart to read it.
    if (link && reading && matchMedia("(hover: none) and (pointer: coarse)").matches === false) {
      location.assign(link + reading.at.toISOString());
    }
  });
}

/** @param {Event} event */
function plotOf(event) {
  return event.target instanceof Element ? event.target.closest(".plot") : null;
}

/**
 * @param {Element} part Of a chart.
 * @returns {[number, number]} In Unix seconds.
 */
function rangeOf(part) {
  const chart = part.closest(".chart");
  const from = Number(chart?.getAttribute("data-from"));
  return [from, Math.max(from + 1, Number(chart?.getAttribute("data-to")))];
}

/**
 * Finds the reading that is nearest to the pointer. Its place is from 0, at the left, to 1.
 * @param {Element} plot
 * @param {MouseEvent} event
 * @returns {{at: Date, place: number, values: string[]} | undefined}
 */
function nearest(plot, event) {
  const box = plot.getBoundingClientRect();
  const wanted = (event.clientX - box.left) / box.width;
  const [from, to] = rangeOf(plot);
  /** @type {{at: Date, place: number, values: string[]} | undefined} */
  let best;
  for (const line of (plot.getAttribute("data-readings") ?? "").split("\n")) {
    const [time, ...values] = line.split("\t");
    const place = (Number(time) - from) / (to - from);
    if (time && (!best || Math.abs(place - wanted) < Math.abs(best.place - wanted))) {
      best = { at: new Date(Number(time) * 1000), place, values };
    }
  }
  return best;
}

/** @param {PointerEvent} event */
function point(event) {
  const plot = plotOf(event);
  const reading = plot && nearest(plot, event);
  if (plot && reading) {
    show(plot, reading.place, [spell(reading.at), ...reading.values]);
  }
}

/**
 * @param {Element} plot
 * @param {number} place
 * @param {string[]} lines
 */
function show(plot, place, lines) {
  for (const end of ["x1", "x2"]) {
    plot.querySelector(".pointer")?.setAttribute(end, `${100 * place}%`);
  }
  const output = plot.querySelector("output");
  output?.classList.toggle("right", place < 0.5);
  output?.replaceChildren(lines.join("\n"));
}
