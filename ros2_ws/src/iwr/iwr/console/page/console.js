// Shows the graph's status, and wires the controls.

import { $, fill, isTyping, make, show, toast } from "./dom.js";
import { enter, sessionMode } from "./headset.js";
import { Keys } from "./keys.js";
import { listDemos } from "./library.js";
import { Link, follow, post } from "./link.js";
import { showEvaluating } from "./trials.js";
import { alertsOf, modeOf } from "./words.js";

const link = new Link(render);
const keys = new Keys(link);
let [hand, xrMode, recorderState, notice] = [null, null, "", undefined];

const millimetres = (metres) => Math.round(metres * 1000);
const percent = (share) => `${Math.round(share * 100)}%`;

function render(status) {
  show({ mode: { textContent: modeOf(status), className: `pill ${status?.arm.mode ?? "offline"}` } });
  fill($("alerts"), alertsOf(status), ({ bad, text }) => make("p", { className: bad ? "bad" : "" }, text));
  document.querySelector("main").inert = !status;
  if (!status) return show({ blind: { hidden: false }, recording: { hidden: true }, view: { className: "view" } });
  for (const card of document.querySelectorAll("[data-graph]")) card.hidden = card.dataset.graph !== status.graph;
  for (const part of [showView, showArm, showDriving, PARTS[status.graph]]) part(status);
}

function showView({ graph, task, instruction, simulated, cameras, view, recorder, evaluator }) {
  const onAir = recorder.recording || evaluator.phase === "running";
  show({
    task: { textContent: graph === "setup" ? "Set-up" : task },
    instruction: { textContent: graph === "setup" ? "" : instruction },
    simulated: { hidden: !simulated },
    blind: { hidden: cameras.main },
    view: { className: onAir ? "view on-air" : "view" },
    recording: { hidden: !onAir },
    "policy-figure": { hidden: graph === "evaluate" },
    "policy-view-caption": { textContent: `What the policy sees, ${view.image_px} px` },
  });
  fill($("other-cameras"), Object.keys(cameras).slice(1), (name) => {
    const image = make("img", { alt: "" });
    setTimeout(() => follow(image, `/frames/${name}`, 200));
    return make("figure", {}, image, make("figcaption", {}, name));
  });
}

function showArm({ arm, simulated, graph, recorder }) {
  const [x, y, z, , , , opening] = arm.state ?? [];
  const [behind, mostBehind] = arm.tracking ?? [0, 1];
  const busy = arm.mode !== "holding";
  show({
    resume: { hidden: arm.mode !== "stopped" },
    tool: { textContent: arm.state ? `x ${millimetres(x)}, y ${millimetres(y)}, z ${millimetres(z)} mm` : "unknown" },
    opening: { value: opening ?? 0 },
    "opening-text": { textContent: arm.state ? `${percent(opening)} open` : "" },
    tracking: { value: behind / mostBehind },
    "tracking-text": { textContent: arm.state ? `${millimetres(behind)} mm` : "" },
    load: { value: arm.load ?? 0, hidden: arm.load == null },
    "load-text": { textContent: arm.load == null ? "not measured" : `${percent(arm.load)} of limit` },
    home: { hidden: graph === "evaluate", disabled: busy },
    park: { hidden: simulated, disabled: busy },
    "new-scene": { hidden: !simulated || graph === "evaluate", disabled: busy },
    scripted: { hidden: !simulated || graph !== "collect", disabled: busy || !!recorder.recording },
  });
}

function showDriving(status) {
  hand ??= status.hand;
  const way = status.headset || "For VR, open this page in the headset's browser.";
  show({
    "swap-hand": { textContent: hand === "left" ? "Left hand" : "Right hand" },
    "drive-note": { textContent: status.seat === "taken" ? "Another page is driving." : xrMode || keys.on ? "" : way },
    "enter-vr": { disabled: !xrMode || status.seat === "taken" },
    "use-keys": { ariaPressed: String(keys.on), disabled: status.seat === "taken" && !keys.on },
    "key-help": { hidden: !keys.on },
    "vr-help": { hidden: keys.on },
  });
  // A notice that ends must not take away the answer to a click.
  const before = notice;
  notice = status.teleop.notice ?? "";
  if (before !== undefined && notice && notice !== before) toast({ ok: true, message: notice });
}

function showCollecting({ recorder, trainer }) {
  const running = trainer.state === "running";
  const priced = trainer.state === "finished" && trainer.kind === "estimate";
  const trained = trainer.state === "finished" && trainer.kind === "train";
  const starting = trainer.kind === "estimate" ? "Timing a few steps…" : "Starting…";
  show({
    record: { disabled: !recorder.connected || recorder.recording },
    keep: { disabled: !recorder.recording },
    discard: { disabled: !recorder.recording },
    retrieve: { disabled: running },
    estimate: { hidden: running || priced },
    train: { hidden: !priced },
    cancel: { hidden: !running },
    progress: { hidden: !running },
    learning: {
      textContent: trained ? `Trained: ${trainer.run}` : trainer.message || (running ? starting : ""),
      className: trainer.state === "failed" ? "bad" : "",
    },
    retrieval: { hidden: !trainer.report },
  });
  if (trainer.fraction == null) $("progress").removeAttribute("value");
  else $("progress").value = trainer.fraction;
  fill($("learning-warnings"), trainer.warnings ?? [], (text) => make("li", {}, text));
  if (recorderState !== (recorderState = `${recorder.recording} ${recorder.kept}`)) listDemos();
}

function showDeploying({ policy, recorder, arm, speed }) {
  const { mode, executed_steps: steps, step_s: stepTime } = policy.execution ?? {};
  const details = [
    mode && `${mode}, ${steps} steps of ${stepTime.toFixed(2)} s`,
    speed < 1 && `${percent(speed)} speed`,
    policy.latency_s != null && `${Math.round(policy.latency_s * 1000)} ms a prediction`,
    policy.state === "running" && `step ${policy.steps}`,
    policy.ended_by && `rollout ${policy.rollout} was ended by ${policy.ended_by}`,
  ];
  show({
    "policy-name": { textContent: policy.run ?? "Loading…" },
    "policy-detail": { textContent: details.filter(Boolean).join(" · ") },
    run: { disabled: policy.state !== "idle" || arm.mode !== "holding" },
    "end-run": { disabled: policy.state !== "running" },
    correction: { hidden: !recorder.correcting },
  });
}

function showSettingUp({ setup }) {
  for (const step of document.querySelectorAll(".steps li")) step.className = setup[step.id.slice(5)] ? "done" : "";
  show({
    "save-rig": { disabled: !(setup.floor && setup.near_right && setup.far_left && setup.start) },
    "rig-saved": { textContent: setup.saved },
  });
}

const PARTS = { collect: showCollecting, deploy: showDeploying, evaluate: showEvaluating, setup: showSettingUp };

const atRest = () => ["holding", "stopped"].includes(link.status?.arm.mode);
const act = async (action) => toast(await post(`/act/${action}`));
for (const button of document.querySelectorAll("[data-act]")) button.onclick = () => act(button.dataset.act);

// Space and Escape stop, and must never press the button that has the focus instead. Only in a
// note, and with the arm at rest, is Space a space.
for (const kind of ["keydown", "keyup"]) {
  addEventListener(kind, (event) => {
    const stops = (event.code === "Space" && !(isTyping() && atRest())) || event.code === "Escape";
    if (stops) event.preventDefault();
    if (stops && kind === "keydown" && !event.repeat) act("arm/stop");
  }, { capture: true });
}

$("use-keys").onclick = () => (keys.on = !keys.on);
$("swap-hand").onclick = () => (hand = hand === "left" ? "right" : "left");
$("enter-vr").onclick = () => {
  keys.on = false;
  enter(xrMode, link, hand).catch((error) => toast({ ok: false, message: `VR did not start: ${error.message}` }));
};
follow($("live"), "/frames/main", 70);
follow($("policy-view"), "/policy-view", 300);
xrMode = await sessionMode();
