// The failure region in its two leading directions.

import { ACCENT, MUTED, chart, linearScale, titled } from "./chart.js";

const SIDE = 320;
const MARGINS = { marginTop: 16, marginRight: 20, marginBottom: 42, marginLeft: 54 };
const ON_CIRCLE = 120;
const SLIGHT = 0.1;

/** Such as "0.76 R − 0.64 S". */
function combination(direction) {
  const terms = Object.entries(direction).filter(([, weight], index) => !index || Math.abs(weight) >= SLIGHT);
  const written = terms.map(([name, weight]) => `${weight < 0 ? "−" : "+"} ${Math.abs(weight).toFixed(2)} ${name}`);
  return written.join(" ").replace(/^\+ /, "");
}

export function failurePlane({ directions, points, design_points: designPoints }, beta) {
  const reach = Math.max(Math.abs(beta), ...[...points, ...designPoints].flat().map(Math.abs));
  const angles = d3.range(ON_CIRCLE + 1).map((step) => (2 * Math.PI * step) / ON_CIRCLE);
  const circle = angles.map((angle) => [beta * Math.cos(angle), beta * Math.sin(angle)]);
  return chart("Failures in the two leading directions", (width) => {
    // Both axes have one unit, so that distances from the origin can be compared.
    const stretch = Math.max(width - MARGINS.marginLeft - MARGINS.marginRight, 1) / SIDE;
    const scale = (extent) => linearScale([-extent, extent]);
    return {
      ...MARGINS,
      height: SIDE + MARGINS.marginTop + MARGINS.marginBottom,
      x: titled(scale(reach * Math.max(stretch, 1)), combination(directions[0])),
      y: { ...titled(scale(reach / Math.min(stretch, 1)), combination(directions[1])), labelOffset: 48 },
      marks: [
        Plot.line(circle, { stroke: MUTED, strokeDasharray: "4 4" }),
        Plot.dot([[0, 0]], { symbol: "plus", stroke: MUTED }),
        Plot.dot(points, { r: 1.8, fill: ACCENT, fillOpacity: 0.55, ariaLabel: () => "failure" }),
        Plot.dot(designPoints, { r: 5, symbol: "diamond", fill: "currentColor", ariaLabel: () => "design point" }),
        Plot.text(designPoints, { text: (_, index) => String(index + 1), dx: -11, dy: -9 }),
      ],
    };
  });
}
