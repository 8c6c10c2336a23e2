// What `auto` chose and why, in words.

import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { card, table } from "./blocks.js";

const PROPOSALS = {
  uniform: "spread its points evenly, with no adaptation",
  "product map": "gathered its points along each variable separately, where the integrand is large",
  "stretched product map": "gathered its points along each variable separately, with extra care for the edges",
  "turned axes": "rotated the variables, so that the direction that matters most gets the most even points",
  "turned product map": "rotated the variables, and then gathered its points along each new axis",
  peaks: "put a Gaussian on each peak that it found",
  "design points": "centred its points on the likeliest ways for the event to happen",
  channels: "gathered its points along the formula's poles, steps and narrow terms",
  tilt: "tilted each input's distribution towards the event",
  mixture: "fitted a mixture of Gaussians to where the mass lies",
  "radial mixture": "fitted a mixture whose components also learn how fast the mass falls off",
  traced: "found the integrand to be a product or an ellipse, and traced its shape along lines through a peak",
  transport: "learned maps that follow the mass round its bends and down its funnels",
  surrogate: "learned a surrogate of the function, integrated that, and corrected it with the remaining calls",
  "tensor train": "interpolated the integrand, integrated that exactly, and sampled only what was left",
  conditioning: "drew each variable in turn within the linear bounds that the earlier ones left it",
  preintegration: "integrated across the kink or the jump along one direction, and sampled the other directions",
  "principal axes": "rotated the variables, so that the directions that matter most get the most even points",
  "warm start": "kept the proposal that the earlier job had learned",
};
const POINT_SETS = { sobol: "scrambled Sobol' points", lattice: "a randomly shifted lattice" };

/** The diagnostics that the card puts into words. */
export const EXPLAINED = [
  "chosen",
  "reason",
  "points",
  "point_sets",
  "training_evaluations",
  "components",
  "peaks_found",
  "design_points",
  "survey_rounds",
  "forecast_relative_errors",
];

const known = (words, name) => (Object.hasOwn(words, name) ? words[name] : null);
const plain = (name) => name.replace(/( of values)?( on a( Korobov)? lattice)?$/, "");
const proposal = (name) => known(PROPOSALS, plain(name)) ?? `used the proposal "${name}"`;
const howMany = (found) => (Array.isArray(found) ? found.length : found);

export function choiceCard({ diagnostics, evaluations, replicates }) {
  const { chosen, components } = diagnostics;
  if (typeof chosen !== "string") return null;
  const forecasts = Object.entries(diagnostics.forecast_relative_errors ?? {})
    .filter(([, error]) => typeof error === "number")
    .sort(([, first], [, second]) => first - second);
  const onLattice = `${chosen} on a lattice`;
  const winner =
    diagnostics.points === "lattice" && forecasts.some(([name]) => name === onLattice) ? onLattice : chosen;
  const parts = components > 1 ? `, in ${format.count(components)} components` : "";
  const columns = [
    { title: "Proposal tried", cell: ([name]) => [name, " ", name === winner && h("span.tag", "chosen")] },
    { title: "Forecast relative error", kind: "number", cell: ([, error]) => format.number(error, 2) },
  ];
  const story = h(
    "div.story",
    h("p", h("strong", `It ${proposal(chosen)}${parts}. `), why(winner, forecasts) ?? diagnostics.reason),
    h("p", search(diagnostics)),
    h("p", cost(diagnostics, evaluations / replicates.length)),
  );
  const tried = forecasts.length > 1 && table("Proposals tried", columns, forecasts);
  return card("What auto chose", replicates.length > 1 && "In the first replicate.", h("div.beside", story, tried));
}

function why(winner, forecasts) {
  const own = forecasts.find(([name]) => name === winner);
  const rival = forecasts.find(([name]) => name !== winner);
  if (!own?.[1] || !rival || rival[1] < own[1]) return null;
  const gain = rival[1] / own[1];
  const margin = gain < 1.5 ? "about level with" : `${format.number(gain, 2)} times smaller than`;
  return `In pilot runs of ${forecasts.length} proposals, its error was the smallest: ${margin} the next best's.`;
}

function search({ peaks_found: peaks, design_points: designPoints, survey_rounds: rounds }) {
  return [
    howMany(peaks) > 0 && `The search found ${format.plural(howMany(peaks), "peak")}. `,
    howMany(designPoints) > 0 && `The search found ${format.plural(howMany(designPoints), "design point")}. `,
    rounds > 0 && `It adapted for ${format.plural(rounds, "round")}.`,
  ];
}

function cost({ training_evaluations: training, points, point_sets: sets }, evaluations) {
  return [
    training > 0 &&
      `Training took ${format.percent(training / evaluations, 2)} of the evaluations, and is not counted. `,
    sets > 0 && `The estimate and its error bar come from ${format.count(sets)} independent sets of `,
    sets > 0 && `${known(POINT_SETS, points) ?? `${points} points`}.`,
  ];
}
