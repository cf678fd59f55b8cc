// Shows the graph's status, and wires the controls.

import { wireButtons } from "./buttons.js";
import { $, fill, make, prose, show, toast } from "./dom.js";
import { enter, sessionMode } from "./headset.js";
import { Keys } from "./keys.js";
import { listDemos, showProposal } from "./library.js";
import { Link, follow } from "./link.js";
import { showEvaluating } from "./trials.js";
import { alertsOf, counted, modeOf, sentence } from "./words.js";

const link = new Link(render);
const keys = new Keys(link);
let [hand, xrMode, notice] = [null, null, undefined];

const millimetres = (metres) => Math.round(metres * 1000);
const percent = (share) => `${Math.round(share * 100)}%`;

function render(status) {
  show({ mode: { textContent: modeOf(status), className: `pill ${status?.arm.mode ?? "offline"}` } });
  // A late sample counts as a held grip. Its warning would puzzle someone who holds no key.
  const idle = status?.seat === "yours" && keys.on && !keys.wasGripping;
  fill($("alerts"), alertsOf(idle ? { ...status, teleop: {} } : status), ({ bad, text }) => make("p", { className: bad ? "bad" : "" }, ...prose(text)));
  document.querySelector("main").inert = !status;
  if (!status) return show({ blind: { hidden: false }, recording: { hidden: true }, view: { className: "view" } });
  for (const card of document.querySelectorAll("[data-graph]")) card.hidden = !card.dataset.graph.split(" ").includes(status.graph);
  for (const showPanel of [showView, showArm, showDriving, PANELS[status.graph]]) showPanel(status);
}

function showView({ graph, task, instruction, simulated, cameras, view, recorder, evaluator, policy }) {
  const isRecording = recorder.recording || evaluator.phase === "running";
  show({
    task: { textContent: graph === "setup" ? "Set-up" : task },
    instruction: { textContent: graph === "setup" ? "" : instruction },
    simulated: { hidden: !simulated },
    blind: { hidden: cameras.main },
    view: { className: isRecording ? "view on-air" : "view" },
    recording: { hidden: !isRecording },
    "policy-figure": { hidden: graph === "evaluate" },
    "policy-view-caption": { textContent: `What the policy sees, ${view.image_px} px` },
  });
  fill($("keypoints"), policy.keypoints ?? [], ({ stage, kind, x, y }) => {
    const ring = make("span", {}, make("b", {}, `${stage} ${kind}`));
    Object.assign(ring.style, { left: `${100 * x}%`, top: `${100 * y}%` });
    return ring;
  });
  fill($("other-cameras"), Object.keys(cameras).slice(1), (name) => {
    const image = make("img", { alt: "" });
    setTimeout(() => follow(image, `/frames/${name}`, 200));
    return make("figure", {}, image, make("figcaption", {}, name));
  });
}

function showArm({ arm, simulated, graph, recorder, teleop, operator_ready }) {
  const [x, y, z, , , , opening] = arm.state ?? [];
  const [error, maxError] = arm.tracking ?? [0, 1];
  const busy = !arm.free || !!recorder.recording || !!teleop.scripted;
  const title = recorder.recording ? "Keep or discard the recording first." : "";
  show({
    resume: { hidden: arm.mode !== "stopped" },
    "end-effector": { textContent: arm.state ? `x ${millimetres(x)}, y ${millimetres(y)}, z ${millimetres(z)} mm` : "unknown" },
    opening: { value: opening ?? 0 },
    "opening-text": { textContent: arm.state ? `${percent(opening)} open` : "" },
    tracking: { value: error / maxError },
    "tracking-text": { textContent: arm.state ? `${millimetres(error)} mm` : "" },
    load: { value: arm.load ?? 0, hidden: arm.load == null },
    "load-text": { textContent: arm.load == null ? "not measured" : `${percent(arm.load)} of limit` },
    home: { hidden: ["evaluate", "setup"].includes(graph), disabled: busy, title },
    "setup-home": { disabled: busy },
    park: { hidden: simulated, disabled: busy, title },
    "new-scene": { hidden: !simulated || graph === "evaluate", disabled: busy, title },
    scripted: { hidden: !simulated || graph !== "collect", disabled: busy || !operator_ready, title },
  });
}

function drivingHint({ seat, headset, input, graph }) {
  if (seat === "taken") return "Another page or headset is driving.";
  if (keys.on) return ["deploy", "evaluate"].includes(graph) ? "Any of these keys takes over from the policy." : "Hold a key to move the arm.";
  if (xrMode) return "";
  const forVr = input === "oculus" ? "The headset drives through oculus_reader." : headset || "For VR, open this page in a headset.";
  return `To drive from here, press Use the keyboard and hold a key. ${forVr}`;
}

function showDriving(status) {
  hand ??= status.hand;
  const byKeys = keys.on || (!xrMode && status.input !== "oculus");
  show({
    "swap-hand": { textContent: hand === "left" ? "Left hand" : "Right hand", hidden: !xrMode },
    "drive-note": { textContent: drivingHint(status) },
    "enter-vr": { hidden: !xrMode, disabled: status.seat === "taken" },
    "use-keys": { ariaPressed: String(keys.on), disabled: status.seat === "taken" && !keys.on },
    "key-help": { hidden: !byKeys },
    "vr-help": { hidden: byKeys },
  });
  // Only a new notice is shown, so that an empty one does not clear the answer to a click.
  const before = notice;
  notice = status.teleop.notice ?? "";
  if (before !== undefined && notice && notice !== before) toast({ ok: true, message: notice });
}

function trainerText({ state, kind, message, policy, outdated }) {
  if (state === "idle" && policy) return `The newest policy is ${policy}.`;
  if (state === "running") return message || (kind === "estimate" ? "Timing a few steps…" : "Starting…");
  if (state === "finished" && kind === "train") {
    return `Trained the policy ${policy}.${outdated ? " The demos have changed since." : ""}`;
  }
  return outdated ? "" : (message ?? "");
}

function showCollecting({ arm, recorder, teleop, trainer, library }) {
  const running = trainer.state === "running";
  const estimated = trainer.state === "finished" && trainer.kind === "estimate" && !trainer.outdated;
  show({
    record: { disabled: !recorder.connected || recorder.recording || !!teleop.scripted || arm.mode === "stopped" },
    keep: { disabled: !(recorder.recording || recorder.left_out) || !!teleop.scripted, textContent: recorder.left_out ? "Keep anyway" : "Keep" },
    discard: { disabled: !recorder.recording || !!teleop.scripted },
    retrieve: { disabled: running },
    estimate: { hidden: running || estimated },
    train: { hidden: !estimated },
    cancel: { hidden: !running },
    progress: { hidden: !running },
    learning: { className: trainer.state === "failed" ? "bad" : "" },
    learned: { hidden: !trainer[trainer.learner] },
    retrieval: { hidden: !trainer.report, textContent: `See what was retrieved for ${counted(trainer.report_demos, "demo")}` },
  });
  if (trainer.fraction == null) $("progress").removeAttribute("value");
  else $("progress").value = trainer.fraction;
  fill($("learning"), [trainerText(trainer)].filter(Boolean), (text) => make("span", {}, ...prose(text)));
  fill($("learning-warnings"), (!trainer.outdated && trainer.warnings) || [], (text) => make("li", {}, ...prose(sentence(text))));
  listDemos(library);
  showProposal(library, !!recorder.recording);
}

function showDeploying({ policy, recorder, arm, speed, library }) {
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
    run: { disabled: policy.state !== "idle" || !arm.free },
    "end-run": { disabled: policy.state !== "running" },
    correction: { hidden: !recorder.correcting },
  });
  listDemos(library);
}

function showSettingUp({ setup }) {
  for (const step of document.querySelectorAll(".steps li")) step.className = setup[step.id.slice(5)] ? "done" : "";
  show({
    "save-rig": { disabled: !(setup.empty && setup.floor && setup.near_right && setup.far_left && setup.start) || !!setup.problem },
    "rig-problem": { textContent: setup.problem },
  });
  fill($("rig-saved"), [setup.saved].filter(Boolean), (text) => make("span", {}, ...prose(text)));
}

const PANELS = { collect: showCollecting, deploy: showDeploying, evaluate: showEvaluating, setup: showSettingUp };

wireButtons(() => ["holding", "stopped"].includes(link.status?.arm.mode));
$("use-keys").onclick = () => (keys.on = !keys.on);
$("swap-hand").onclick = () => (hand = hand === "left" ? "right" : "left");
$("enter-vr").onclick = () => {
  keys.on = false;
  enter(xrMode, link, hand).catch((error) => toast({ ok: false, message: `VR did not start: ${error.message}` }));
};
follow($("live"), "/frames/main", 70);
follow($("policy-view"), "/policy-view", 300);
xrMode = await sessionMode();
