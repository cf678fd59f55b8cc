// The graph's state in words, for the page and for the headset alike.

const MODES = {
  waiting: "No arm",
  holding: "Holding",
  teleop: "Driving",
  policy: "Policy running",
  homing: "Moving by itself",
  stopped: "Stopped",
};

export const modeOf = (status) => (status ? MODES[status.arm.mode] : "Offline");

const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");

export function alertsOf(status) {
  if (!status) return [{ bad: true, text: "The graph is not heard. Nothing here can move or stop the arm." }];
  const { arm, cameras, camera, recorder, policy } = status;
  const alerts = [];
  if (arm.reason) alerts.push({ bad: ["stopped", "waiting"].includes(arm.mode), text: sentence(arm.reason) });
  for (const [name, live] of Object.entries(cameras)) {
    if (!live) alerts.push({ bad: true, text: sentence(`camera ${name}: ${camera.faults?.[name] ?? "no frames yet"}`) });
  }
  if (recorder.problem) alerts.push({ bad: true, text: recorder.problem });
  if (policy.problem) alerts.push({ bad: false, text: sentence(policy.problem) });
  return alerts;
}

// An evaluation's phase: a title, what the operator is to do, and what Enter or A then does.
export function stepOf({ phase, label, condition, conditions, ended_by: endedBy, blind, scorer }) {
  const trial = `${label?.startsWith("practice") ? "Practice" : `Trial ${label}`}, condition ${condition}`;
  const steps = {
    home: ["To the start pose", "Take your hands out. The arm will open its gripper, and move.", "Move the arm"],
    homing: ["To the start pose", "The arm is moving."],
    photo: [`Photo ${condition} of ${conditions}`, "Lay out a new start condition, and take your hands out. Every policy will meet it.", "Take the photo"],
    ready: [trial, "Set the scene to match the photo, and take your hands out.", "Start"],
    running: scorer === "operator" ? [trial, "End it once it has succeeded, or cannot.", "End"] : [trial, "The simulator scores it."],
    scoring: [trial, `It was ended by ${endedBy}.`],
    finish: ["Every trial is scored", blind ? "Correct the last score now if need be, while it is still blind." : "", "Show the results"],
    reporting: ["Writing the report…", ""],
    done: ["Results", ""],
  };
  return steps[phase] ?? ["Loading the policies…", ""];
}
