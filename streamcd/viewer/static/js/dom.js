// Building the page. Text only ever becomes text nodes.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);

/** A node from [tag, attributes, children], the form in which the server sends its cards too. */
export function build(tree, inSvg = false) {
  if (!Array.isArray(tree)) return document.createTextNode(tree);
  const [tag, attributes = {}, children = []] = tree;
  inSvg ||= tag === "svg";
  const node = inSvg ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.map((child) => build(child, inSvg)));
  return node;
}

const shown = new WeakMap();

/** Make `trees` the children of `parent`. If they already are, the page is left alone, focus and all. */
export function fill(parent, trees) {
  const text = JSON.stringify(trees);
  if (shown.get(parent) === text) return;
  shown.set(parent, text);
  parent.replaceChildren(...trees.map((tree) => build(tree, parent.namespaceURI === SVG)));
}

/** Show a problem under the top bar, or clear it with null. */
export function showAlert(message) {
  byId("alert").hidden = !message;
  fill(byId("alert"), message ? [message] : []);
}

/** Size a canvas to its box. Returns a context that draws in CSS pixels. */
export function contextOf(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d", { alpha: false });
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  return context;
}

const style = getComputedStyle(document.documentElement);
const numbers = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export const colour = (name) => style.getPropertyValue(`--${name}`);
export const whole = (value) => numbers.format(value ?? 0);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The smallest of 1, 2, 5, 10, 20, ... (or their tenths) that is at least `least`. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}
