// Draws the profiler: a row of panels for each response, and a column with a control for each factor.
// Users' text reaches the page only as text nodes and attribute values.
"use strict";

const SLIDER_STEPS = 1000;
const LOG_RANGE = 30; // a lognormal response gets a log axis when it spans this ratio
const CURVE_POINTS = { least: 20, most: 240, together: 2400 }; // the more panels, the fewer points in each
const CHARACTER_PIXELS = 6.5;

function element(tag, attributes, ...children) {
  const drawn = tag.startsWith("svg:");
  const made = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag.slice(4)) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Returns a number with as many digits as show `resolution` to one.
function shown(value, resolution) {
  if (!value || !(resolution > 0)) return String(cleaned(value, 6));
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(resolution)) + 1;
  const rounded = digits < 1 ? 0 : cleaned(value, Math.min(digits, 15));
  const isExtreme = rounded && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e7);
  return isExtreme ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

// Returns about `count` round numbers within a range.
function ticks(low, high, log, count) {
  if (!(high > low)) return [low];
  if (log && high / low >= LOG_RANGE) {
    const [first, last] = [Math.ceil(Math.log10(low) - 1e-9), Math.floor(Math.log10(high) + 1e-9)];
    const stride = Math.ceil((last - first + 1) / (count + 1));
    return Array.from({ length: Math.floor((last - first) / stride) + 1 }, (_, i) => Number(`1e${first + i * stride}`));
  }
  const [rough, power] = [(high - low) / count, 10 ** Math.floor(Math.log10((high - low) / count))];
  const step = power * [1, 2, 5, 10].find((each) => 1.3 * each * power >= rough);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => cleaned((first + i) * step));
}

// Returns where a factor's value lies across its panel, from 0 to 1.
function across({ categories, least, most, log }, value) {
  if (categories) return (value + 0.5) / categories.length;
  return most > least ? shareOf(value, least, most, log) : 0.5;
}

// Returns the setting at a share of a panel's or a slider's width, as a round number.
function settingAt(factor, share) {
  const { categories, least, most, log } = factor;
  if (categories) return settable(factor, share * categories.length - 0.5);
  const value = valueAt(clamp(share, 0, 1), least, most, log);
  const resolution = (log ? value * Math.log(most / least) : most - least) / SLIDER_STEPS;
  return settable(factor, share > 0 && share < 1 ? Number(shown(value, resolution)) : share > 0 ? most : least);
}

// A selector for categories, or else a box to type in and a slider.
class Control {
  constructor(factor, choose) {
    const named = { "aria-label": factor.label };
    Object.assign(this, { factor, stops: choices(factor) });
    if (factor.categories) {
      this.box = element("select", named, ...factor.categories.map((name, value) => element("option", { value }, name)));
    } else {
      const max = this.stops ? this.stops.length - 1 : SLIDER_STEPS;
      this.box = element("input", { ...named, type: "number", step: "any" });
      this.slider = element("input", { ...named, type: "range", min: 0, max });
      this.slider.oninput = () => choose(this.stops?.[this.slider.value] ?? settingAt(factor, this.slider.value / max));
    }
    this.box.onchange = () => choose(this.box.value === "" ? this.value : settable(factor, Number(this.box.value)));
    const name = element("b", { title: factor.label }, factor.label);
    this.node = element("div", { class: "control" }, name, this.box, this.slider ?? "");
  }

  show(value) {
    const { factor, slider, stops } = this;
    this.box.value = cleaned((this.value = value), factor.tied ? 6 : 13);
    if (!slider) return;
    slider.setAttribute("aria-valuetext", this.box.value);
    // A slider that has the keyboard is left alone if it already means this value, or it could never pass a step.
    if (stops) slider.value = stops.indexOf(settable(factor, value));
    else if (settingAt(factor, slider.value / SLIDER_STEPS) !== value) slider.value = across(factor, value) * SLIDER_STEPS;
  }
}

// One response's name, prediction, axis and panels. The axis only grows, so that a change shows as a movement.
class Row {
  constructor(response, factors, choose) {
    Object.assign(this, { response, factors, range: [Infinity, -Infinity] });
    this.readout = element("output", {});
    this.axis = element("svg:svg", { class: "axis", "aria-hidden": true });
    this.panels = factors.map((factor, index) => {
      const panel = element("svg:svg", { class: "panel", role: "img", "aria-label": `${response.name} against ${factor.name}` });
      const follow = (event) => {
        const { left, width } = panel.getBoundingClientRect();
        choose(index, settingAt(factor, (event.clientX - left) / width));
      };
      panel.onclick = follow;
      panel.onpointerdown = (event) => panel.setPointerCapture(event.pointerId);
      panel.onpointermove = (event) => event.buttons && event.pointerType !== "touch" && follow(event);
      return panel;
    });
    const words = element("div", {}, element("b", { title: response.label }, response.label), this.readout);
    this.node = element("div", { class: "row" }, element("div", { class: "side" }, words, this.axis), ...this.panels);
  }

  // `curves` has for each factor a list of {x, allowed, at}, where `at` is [low, mean, high] or null.
  show(values, here, curves, sizes) {
    const resolution = here && ((here[2] - here[0]) / 40 || 0.01 * this.response.isCount);
    const [low, mean, high] = here?.map((each) => shown(each, resolution)) ?? [];
    this.readout.replaceChildren(element("strong", {}, mean ?? "–"), here ? `${low} to ${high}` : "no prediction");
    const heights = [...curves.flat().flatMap(({ at }) => at ?? []), ...this.response.dots.map(([, y]) => y)];
    this.range = heights.reduce(([least, most], y) => [Math.min(least, y), Math.max(most, y)], this.range);
    const [least, most] = this.range[0] <= this.range[1] ? this.range : [0, 1];
    const log = this.response.mayBeLog && least > 0 && most > LOG_RANGE * least;
    const up = (y) => sizes.height * (most > least ? 0.96 - 0.92 * shareOf(y, least, most, log) : 0.5);
    const marks = ticks(least, most, log, 4);
    const label = (y) => element("svg:text", { x: "90%", y: up(y) + 4, "text-anchor": "end" }, shown(y, Math.abs(y) * 1e-9));
    this.axis.replaceChildren(...marks.map(label));
    this.panels.forEach((panel, index) => {
      const factor = this.factors[index];
      const right = (x) => sizes.width * across(factor, x);
      const line = (kind, x1, y1, x2, y2) => element("svg:line", { class: kind, x1, y1, x2, y2 });
      panel.replaceChildren(
        ...barred(curves[index], right, sizes),
        ...marks.map((y) => line("grid", 0, up(y), sizes.width, up(y))),
        ...trace(factor, curves[index], right, up),
        ...this.response.dots.map(([x, y]) => element("svg:circle", { class: "dot", cx: right(x), cy: up(y), r: 2.5 })),
        line("now", right(values[index]), 0, right(values[index]), sizes.height),
        here ? line("now", 0, up(here[1]), sizes.width, up(here[1])) : "",
        ...factorLabels(factor, right, sizes),
      );
    });
  }
}

// Returns the runs of neighbouring points that pass a test, each as its first and last index.
function stretches(points, test) {
  const found = [];
  points.forEach((point, index) => {
    if (!test(point)) return;
    if (found.at(-1)?.[1] === index - 1) found.at(-1)[1] = index;
    else found.push([index, index]);
  });
  return found;
}

// Returns shading over the parts of a curve that the constraints rule out.
function barred(curve, right, { width, height }) {
  const edge = (i) => (i < 1 ? 0 : i >= curve.length ? width : (right(curve[i - 1].x) + right(curve[i].x)) / 2);
  return stretches(curve, ({ allowed }) => !allowed).map(([first, last]) =>
    element("svg:rect", { class: "barred", x: edge(first), width: edge(last + 1) - edge(first), height }),
  );
}

// Returns a curve and its band, or for levels and categories a bar at each.
function trace(factor, curve, right, up) {
  const path = (points, k) => points.map(({ x, at }) => `${right(x).toFixed(1)},${up(at[k]).toFixed(1)}`).join(" ");
  return stretches(curve, ({ at }) => at).flatMap(([first, last]) => {
    const points = curve.slice(first, last + 1);
    if (factor.levels || first === last) {
      return points.flatMap((point) => [
        element("svg:polyline", { class: "bar", points: `${path([point], 0)} ${path([point], 2)}` }),
        element("svg:circle", { class: "level", cx: right(point.x), cy: up(point.at[1]), r: 3.5 }),
      ]);
    }
    return [
      element("svg:polygon", { class: "band", points: `${path(points, 0)} ${path([...points].reverse(), 2)}` }),
      element("svg:polyline", { class: "curve", points: path(points, 1) }),
    ];
  });
}

// Returns the labels under a panel, less those that would overlap.
function factorLabels(factor, right, { width, height }) {
  const { categories, levels, least, most, log } = factor;
  const room = Math.max(Math.floor(width / (categories?.length ?? 1) / CHARACTER_PIXELS) - 1, 3);
  let taken = -Infinity;
  return (levels ?? ticks(least, most, log, Math.max(width / 60, 2))).flatMap((value) => {
    const whole = [...(categories?.[value] ?? shown(value, Math.abs(value) * 1e-9))];
    const text = categories && whole.length > room ? [...whole.slice(0, room - 1), "…"] : whole;
    const half = (CHARACTER_PIXELS * text.length) / 2;
    const x = clamp(right(value), half - 1, width - half + 1);
    if (x - half < taken + 3) return [];
    taken = x + half;
    return [element("svg:text", { x, y: height + 14, "text-anchor": "middle" }, text.join(""))];
  });
}

function showProfiler(section, profile) {
  const { factors, responses, start } = profile;
  const [region, predictor] = [new Region(profile), new Predictor(profile)];
  const { least, most, together } = CURVE_POINTS;
  const detail = clamp(Math.round(together / (factors.length * responses.length)), least, most);
  const places = factors.map((factor) => alongFactor(factor, detail));
  let [values, waiting] = [start, false];

  function draw() {
    waiting = false;
    const predict = predictor.around(values);
    const at = (setting) => {
      const allowed = !region.broken(setting).length;
      return { allowed, all: allowed ? predict(setting) : [] };
    };
    const curves = places.map((along, index) =>
      [...new Set([...along, values[index]])]
        .sort((first, second) => first - second)
        .map((x) => ({ x, ...at(region.moved(values, index, x)) })),
    );
    const [here, sizes] = [at(values), rows[0].panels[0].getBoundingClientRect()];
    rows.forEach((row, index) => {
      const own = curves.map((curve) => curve.map(({ x, allowed, all }) => ({ x, allowed, at: all[index] })));
      row.show(values, here.all[index], own, sizes);
    });
    controls.forEach((control, index) => control.show(values[index]));
    const isCut = board.scrollWidth > board.clientWidth || board.scrollHeight > board.clientHeight + 1;
    section.querySelector(".scrolls").textContent = isCut ? "Scroll the panels for the rest." : "";
    const broken = region.broken(values).join("; ");
    section.querySelector(".status").textContent = broken && `These settings break ${broken}`;
  }

  // Moves that come faster than they can be drawn are drawn as one.
  function redraw() {
    if (!waiting) setTimeout(draw);
    waiting = true;
  }

  function choose(index, value) {
    values = region.moved(values, index, value);
    redraw();
  }

  function rescale() {
    for (const row of rows) row.range = [Infinity, -Infinity];
    redraw();
  }

  const controls = factors.map((factor, index) => new Control(factor, (value) => choose(index, value)));
  const rows = responses.map((response) => new Row(response, factors, choose));
  const head = element("div", { class: "row head" }, element("div", { class: "side" }), ...controls.map(({ node }) => node));
  const board = section.querySelector(".board");
  board.style.setProperty("--factors", factors.length);
  board.classList.toggle("abreast", factors.length === 1 && responses.length > 1);
  board.replaceChildren(head, ...rows.map(({ node }) => node));
  section.querySelector(".rescale").onclick = rescale;
  section.querySelector(".reset").onclick = () => rescale((values = start));
  new ResizeObserver(redraw).observe(board);
  draw();
}
