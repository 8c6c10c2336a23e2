// Filling the editor from a job file, or its parameters from data sheets. The service reads them.

import { Refusal, post } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { isObject } from "../lib/json.js";
import { choiceField, elementsOf, readAll, refuse, textField, valueField } from "./fields.js";

const JOB_FILE = /\.(json|ya?ml|toml)$/i;
const ACCEPTED = ".json,.yaml,.yml,.toml,.csv,.tsv,.txt,.dat,.xlsx,.xlsm,.npy";
const OPTIONS = { decimal: "Decimal mark", header: "Header", footer: "Last rows to skip", worksheet: "Worksheet" };
const UNSAID = [undefined, "as the sheet shows"];

/** `use(change)` is given what makes {request, isWhole} from a function that reads the current request. */
export function filePicker(use) {
  const options = {
    decimal: choiceField(OPTIONS.decimal, [UNSAID, [".", "point: 1.5"], [",", "comma: 1,5"]]),
    header: choiceField(OPTIONS.header, [UNSAID, [true, "true: the first row"], [false, "false: there is none"]]),
    footer: valueField(OPTIONS.footer, undefined, { placeholder: UNSAID[1] }),
    worksheet: textField(OPTIONS.worksheet, "", { placeholder: "the one with numbers" }),
  };
  const settings = h("details", h("summary", "How to read a sheet"), h("div.fields", elementsOf(options)));
  const shown = h("div.readings", { role: "status" });
  const input = h("input", { type: "file", multiple: true, accept: ACCEPTED });

  async function fill(files, current) {
    shown.replaceChildren();
    try {
      const { request, readings } = await requestFrom(files, current, readAll(options, "/sheet"));
      shown.append(...readings.map(({ summary }) => h("p.note", summary)));
      return { request, isWhole: files.some(isJobFile) };
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      // These pointers lead into the file, and not to the fields of the form.
      const detail = error.errors.map(({ detail }) => detail).join(" ");
      if (!/`\w+`/.test(detail)) refuse("", detail);
      if (files.some(isJobFile)) refuse("", `${detail} Write it beside \`file\` in the job file.`);
      settings.open = true;
      return refuse(
        "",
        detail.replace(/`(\w+)`/g, (word, name) => (name in OPTIONS ? `“${OPTIONS[name]}”` : word)),
      );
    }
  }

  input.onchange = async () => {
    const files = [...input.files];
    if (files.length) await use((current) => fill(files, current));
    input.value = ""; // so that the same file can be chosen again, once it is mended
  };
  const hint = h(
    "small",
    "Choose a job file together with the sheets that it names. A sheet alone adds its columns as parameters.",
  );
  return h("div.files", h("label.field", h("span", "Job file or data sheet"), input, hint), settings, shown);
}

const isJobFile = ({ name }) => JOB_FILE.test(name);

async function requestFrom(files, current, options) {
  const jobFiles = files.filter(isJobFile);
  if (jobFiles.length > 1) refuse("", "Choose one job file at a time.");
  const data = await Promise.all(files.filter((file) => !isJobFile(file)).map(encoded));
  if (jobFiles.length) return post("v1/job-files", { file: await encoded(jobFiles[0]), data });
  const request = current();
  const job = isObject(request.job) ? request.job : request;
  const readings = [];
  for (const sheet of data) {
    const read = await readSheet(sheet, options, Object.keys(job.parameters ?? {}));
    job.parameters = { ...job.parameters, ...read.parameters };
    readings.push(...read.readings);
  }
  return { request, readings };
}

const bare = (name) =>
  name
    .replace(/\s*[([].*[)\]]$/, "")
    .normalize("NFKD")
    .replace(/[^\p{L}\p{N}]/gu, "")
    .toLowerCase();

/** A sheet's columns; or, if they have no names, the whole of it under the file's name. */
async function readSheet(sheet, options, known) {
  const readAs = async (parameters) => {
    const file = await encoded(new File([JSON.stringify({ parameters })], "job.json"));
    const { request, readings } = await post("v1/job-files", { file, data: [sheet] });
    return { parameters: request.parameters, readings };
  };
  const reference = { file: sheet.name, ...options };
  const { parameters, readings } = await readAs(reference).catch((error) => {
    if (!(error instanceof Refusal && error.errors[0].detail.includes("no column names"))) throw error;
    return readAs({ [sheet.name.replace(/\.\w+$/, "").replace(/[^\p{L}\p{N}]+/gu, "_")]: reference });
  });
  // A column Y fills a parameter y, which would otherwise keep its old numbers in silence.
  const meant = (name) => known.find((own) => own === name || (bare(own) === bare(name) && !(own in parameters)));
  const wanted = readings[0].left_out.find(meant);
  if (wanted) await readAs({ [meant(wanted)]: { ...reference, column: wanted } }); // refused, with the cell at fault
  const named = Object.entries(parameters).map(([name, values]) => [meant(name) ?? name, values]);
  return { parameters: Object.fromEntries(named), readings };
}

async function encoded(file) {
  if (!file.size) refuse("", `${file.name} is empty.`);
  const url = await new Promise((resolve, reject) => {
    const reader = Object.assign(new FileReader(), { onload: () => resolve(reader.result), onerror: reject });
    reader.readAsDataURL(file);
  });
  return { name: file.name, content: url.slice(url.lastIndexOf(",") + 1) };
}
