// An event in a reliability engineer's terms: the index, the design points, and the failure region.

import { failurePlane } from "../charts/failures.js";
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { card, facts, table } from "./blocks.js";

const MOST_VARIABLES = 20;
const MOST_DESIGN_POINTS = 6;

export function reliabilityCards({ reliability, warnings }) {
  if (reliability?.beta == null) return null;
  const { beta, beta_interval: interval, design_points: points, plane } = reliability;
  const error = interval.includes(null) ? null : (interval[1] - interval[0]) / 4;
  const isSharp = error != null && !format.isDoubted(warnings);
  const index = facts("dl.facts", [
    ["Reliability index β", format.number(beta, isSharp ? 5 : 2)],
    isSharp && ["Its interval", format.interval({ estimate: beta, standard_error: error, interval })],
  ]);
  if (!points.length) return card("Reliability", "The method kept no failure, so it has no design point.", index);
  const note = "Failures in proportion to their probability, in normal scores. The circle has radius β.";
  return h(
    "div.grid",
    card("Reliability", shownOf(reliability), index, designPointTable(points), variableTable(reliability)),
    card("Failure region", note, failurePlane(plane, beta)),
  );
}

function shownOf({ importance, design_points: points }) {
  const notes = [
    points.length > MOST_DESIGN_POINTS && `The first ${MOST_DESIGN_POINTS} of ${points.length} design points.`,
    Object.keys(importance).length > MOST_VARIABLES && `The ${MOST_VARIABLES} variables that matter most.`,
  ];
  return notes.filter(Boolean).join(" ");
}

function designPointTable(points) {
  const columns = [
    { title: "Design point", cell: (point) => String(points.indexOf(point) + 1) },
    { title: "β", kind: "number", cell: ({ beta }) => format.number(beta, 3) },
    { title: "Share", kind: "number", cell: ({ share }) => format.percent(share, 2) },
  ];
  return table("Design points", columns, points.slice(0, MOST_DESIGN_POINTS));
}

function variableTable({ importance, design_points: points }) {
  const ranked = Object.entries(importance).sort(([, first], [, second]) => second - first);
  const columns = [
    { title: "Variable", cell: ([name]) => name },
    { title: "Importance", kind: "number", cell: ([, share]) => `${(100 * share).toFixed(1)}%` },
    ...points.slice(0, MOST_DESIGN_POINTS).map(({ point }, index) => ({
      title: `At point ${index + 1}`,
      kind: "number",
      cell: ([name]) => format.number(point[name], 4),
    })),
  ];
  return table("Importance factors", columns, ranked.slice(0, MOST_VARIABLES));
}
