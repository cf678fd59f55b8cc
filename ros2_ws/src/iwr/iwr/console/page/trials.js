// An evaluation: the step that it is at, the reference photo, and the form that scores a trial.

import { $, fill, isTyping, make, play, show, toast } from "./dom.js";
import { post } from "./link.js";
import { stepOf } from "./words.js";

let evaluator = {};
let draft = null; // the verdict being made, of the trial that has just ended or of the last one
let overlaid = null;

function begin(verdict) {
  draft = verdict;
  $("note").value = verdict?.note ?? "";
  $("note").blur();
  if ($("player").open) $("player").close();
}

export function showEvaluating(status) {
  evaluator = status.evaluator;
  const { phase, label, last, scored, total } = evaluator;
  const mayCorrect = !!last && ["home", "photo", "ready", "finish"].includes(phase);
  if (phase === "scoring" && draft?.label !== label) {
    begin({ label, reached: 0, failure: evaluator.ended_by.startsWith("a stop") ? "safety stop" : null });
  } else if (phase !== "scoring" && draft && !(draft.corrects && mayCorrect)) begin(null);

  const [title, advice, next] = draft?.corrects ? [`Correct trial ${draft.label}`, "The log keeps both scores."] : stepOf(evaluator);
  show({
    "trial-count": { textContent: total ? `${scored} of ${total} scored${evaluator.blind && phase !== "done" ? ", blind" : ""}` : "" },
    "trial-progress": { value: total ? scored / total : 0 },
    "trial-title": { textContent: title },
    "trial-advice": { textContent: advice },
    next: { hidden: !next },
    "next-text": { textContent: next ?? "" },
    scoring: { hidden: !draft },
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
  if ($("overlays").querySelector("[aria-pressed=true]")) return void (overlaid = undefined); // They chose another.
  if (overlaid === condition) return;
  overlaid = condition;
  // A photo can be retaken, and a browser shows an address that it knows without asking again.
  if (condition) $("overlay").src = `/conditions/${condition}?${Date.now()}`;
  show({ overlay: { hidden: !condition }, blend: { hidden: !condition } });
}

function showDraft() {
  const { stages, failures, success, forfeited, filmed } = evaluator;
  const choice = (key, value, ...content) => make("button", { value, onclick: () => choose(key, value) }, ...content);
  fill($("stages"), ["none", ...stages.slice(0, -1)], (stage, count) => choice("reached", count, make("kbd", {}, count), ` ${stage}`));
  fill($("failures"), failures, (kind) => choice("failure", kind, kind));
  for (const button of $("stages").children) button.ariaPressed = String(Number(button.value) === draft.reached);
  for (const button of $("failures").children) button.ariaPressed = String(button.value === draft.failure);
  show({
    rule: { textContent: success },
    succeeded: { disabled: !!forfeited },
    watch: { disabled: !filmed && !draft.corrects },
    "keep-score": { hidden: !draft.corrects },
  });
}

function choose(key, value) {
  draft[key] = value;
  showDraft();
}

async function send(changes) {
  const answer = await post("/verdict", JSON.stringify({ ...draft, note: $("note").value, ...changes }));
  toast(answer);
  if (answer.ok && draft?.corrects) begin(null);
}

$("succeeded").onclick = () => send({ reached: evaluator.stages.length });
$("failed").onclick = () => send({});
$("void").onclick = () => {
  if ($("note").value.trim()) return send({ void: $("note").value, note: "", failure: null });
  toast({ ok: false, message: "Say in the note what the rig's fault was. The report lists it." });
  $("note").focus();
};
$("watch").onclick = () => play(`/trials/${draft.label}/video`);
$("keep-score").onclick = () => begin(null);
$("correct").onclick = () => {
  const { last, stages } = evaluator;
  begin({ ...last, reached: Math.min(last.reached, stages.length - 1), corrects: true });
};

addEventListener("keydown", (event) => {
  if (!evaluator.phase || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("main").inert) return;
  if (isTyping()) return void (event.key === "Enter" && $("note").blur());
  if (event.key === "Enter" && !draft && !$("next").hidden) {
    event.preventDefault(); // It must not press the button that has the focus as well.
    if (!event.repeat) $("next").click();
  } else if (draft && !event.repeat) {
    const keys = { y: $("succeeded"), n: $("failed"), ...$("stages").children };
    keys[event.key.toLowerCase()]?.click();
  }
});
