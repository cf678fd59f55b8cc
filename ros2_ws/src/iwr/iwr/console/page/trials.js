// The evaluation panel: the current phase, the reference photo, and the form that scores a trial.

import { isOffered } from "./buttons.js";
import { $, fill, isTyping, make, show, toast } from "./dom.js";
import { post } from "./link.js";
import { play } from "./player.js";
import { scoreOf, stepOf } from "./words.js";

let evaluator = {};
let draft = null; // The verdict that is being entered, for the current trial or as a correction of the last one.
let overlaid = null;

// A draft is kept in the tab, so that neither a reload nor a restart of the graph loses it.
const keyOf = ({ label, corrects }) => JSON.stringify([evaluator.name, label, !!corrects]);
const remember = () => sessionStorage.setItem(keyOf(draft), JSON.stringify(draft));

function begin(verdict) {
  draft = verdict && (JSON.parse(sessionStorage.getItem(keyOf(verdict))) ?? verdict);
  $("note").value = draft?.note ?? "";
  $("note").blur();
  if ($("player").open) $("player").close();
}

function finish() {
  sessionStorage.removeItem(keyOf(draft));
  begin(null);
}

function beginCorrection() {
  const { last, stages } = evaluator;
  begin({ ...last, reached: Math.min(last.reached, stages.length - 1), corrects: true });
  remember();
}

function syncDraft(mayCorrect) {
  const { phase, label, last } = evaluator;
  if (evaluator.takes_score) {
    if (draft?.label !== label) begin({ label, reached: 0, failure: null, note: "" });
    draft.failure ??= evaluator.default_failure ?? null;
  } else if (!phase || phase === "loading") {
    if (draft) begin(null);
  } else if (draft) {
    if (!(draft.corrects && mayCorrect && draft.label === last.label)) finish();
  } else if (mayCorrect && sessionStorage.getItem(keyOf({ ...last, corrects: true }))) beginCorrection();
}

export function showEvaluating(status) {
  evaluator = status.evaluator;
  const { phase, last, scored, total, stages, blind, unblinded } = evaluator;
  const mayCorrect = !!last && ["home", "photo", "ready", "finish"].includes(phase);
  syncDraft(mayCorrect);
  const correcting = () => [`Correct trial ${last.label}`, `It is now ${scoreOf(last, stages)}. The log keeps both scores.`];
  const [title, advice, next] = draft?.corrects ? correcting() : stepOf(evaluator);
  const hidden = blind && !unblinded && phase !== "done";
  show({
    "trial-count": { textContent: total ? `${scored} of ${total} scored${hidden ? ", blind" : ""}` : "" },
    "trial-progress": { value: total ? scored / total : 0 },
    "trial-title": { textContent: title },
    "trial-advice": { textContent: advice },
    next: { hidden: !next, className: draft ? "" : "primary" },
    "next-text": { textContent: next ?? "" },
    verdict: { hidden: !draft },
    scoring: { hidden: !draft || phase === "running" },
    "last-score": {
      textContent: mayCorrect && !draft ? `Trial ${last.label} ${evaluator.corrected ? "is corrected to" : "was"} ${scoreOf(last, stages)}.` : "",
    },
    practice: { hidden: phase !== "ready" || !!draft },
    retake: { hidden: !evaluator.retake || !["photo", "ready"].includes(phase) || !!draft },
    correct: { hidden: !mayCorrect || !!draft, textContent: `Correct trial ${last?.label}` },
    report: { hidden: phase !== "done" },
    "help-a": { textContent: "next, success, resume" },
    "help-b": { textContent: "failure" },
  });
  fill($("trial-warnings"), [evaluator.notice, evaluator.drift].filter(Boolean), (text) => make("li", {}, text));
  fill($("results"), evaluator.results ?? [], (text) => make("li", {}, text));
  showOverlay(phase === "ready" ? evaluator.condition : null);
  if (draft) showDraft();
}

function showOverlay(condition) {
  if ($("overlays").querySelector("[aria-pressed=true]")) return void (overlaid = undefined); // The operator chose another overlay.
  if (overlaid === condition) return;
  overlaid = condition;
  // A photo can be retaken, and a browser shows an address that it knows without asking again.
  if (condition) $("overlay").src = `/conditions/${condition}?${Date.now()}`;
  show({ overlay: { hidden: !condition }, blend: { hidden: !condition } });
}

function showDraft() {
  const { stages, failures, success, forfeited, last_forfeited: lastForfeited, filmed } = evaluator;
  const choice = (key, value, ...content) => make("button", { value, onclick: () => choose(key, value) }, ...content);
  fill($("stages"), ["none", ...stages.slice(0, -1)], (stage, count) => choice("reached", count, make("kbd", {}, count), ` ${stage}`));
  fill($("failures"), failures, (kind) => choice("failure", kind, kind));
  for (const button of $("stages").children) button.ariaPressed = String(Number(button.value) === draft.reached);
  for (const button of $("failures").children) button.ariaPressed = String(button.value === draft.failure);
  show({
    rule: { textContent: success && `Success: ${success}` },
    succeeded: { disabled: !!(draft.corrects ? lastForfeited : forfeited) },
    watch: { disabled: !filmed && !draft.corrects },
    "keep-score": { hidden: !draft.corrects },
  });
}

function choose(key, value) {
  draft[key] = value;
  remember();
  showDraft();
}

async function send(changes) {
  const answer = await post("/verdict", JSON.stringify({ ...draft, ...changes }));
  toast(answer);
  if (answer.ok && draft?.corrects) finish();
}

$("succeeded").onclick = () => send({ reached: evaluator.stages.length });
$("failed").onclick = () => send({});
$("void").onclick = () => {
  if ($("note").value.trim()) return send({ void: $("note").value, note: "", failure: null });
  toast({ ok: false, message: "Say in the note what the rig's fault was. The report lists it." });
  $("note").focus();
};
$("note").oninput = () => choose("note", $("note").value);
$("watch").onclick = () => play(`/trials/${draft.label}/video`, `Trial ${draft.label}`);
$("keep-score").onclick = finish;
$("correct").onclick = beginCorrection;

addEventListener("keydown", (event) => {
  if (!draft || isTyping() || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  const button = { y: $("succeeded"), n: $("failed"), ...$("stages").children }[event.key.toLowerCase()];
  if (button && isOffered(button)) button.click();
});
