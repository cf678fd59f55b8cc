// Turns the graph's status into text, for both the page and the headset.

const MODES = {
  waiting: "No arm",
  holding: "Holding",
  teleop: "Driving",
  policy: "Policy running",
  homing: "Moving by itself",
  stopped: "Stopped",
};

// What the page says when an action succeeds, in place of the service's own reply.
export const DONE = {
  "recorder/start": "Recording. Do the task, then press Keep.",
  "recorder/keep": "Kept.",
  "recorder/discard": "Discarded. Restore, in the list of demos, undoes that.",
  "sim/reset": "The scene is new.",
  "trainer/estimate": "",
  "trainer/retrieve": "",
  "trainer/start": "",
};

export const counted = (count, thing) => `${count} ${thing}${count === 1 ? "" : "s"}`;

export const modeOf = (status) => (status ? MODES[status.arm.mode] : "Offline");

export const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");

export function alertsOf(status) {
  if (!status) return [{ bad: true, text: "This page has lost contact with IWR. Nothing here can move or stop the arm." }];
  const { arm, cameras, camera, recorder, policy, teleop } = status;
  const alerts = [];
  if (arm.reason) alerts.push({ bad: ["stopped", "waiting"].includes(arm.mode), text: sentence(arm.reason) });
  for (const [name, live] of Object.entries(cameras)) {
    const fault = camera.faults?.[name] ?? (live ? null : "no frames are coming");
    if (fault) alerts.push({ bad: true, text: sentence(`camera ${name}: ${fault}`) });
    else if (camera.warnings?.[name]) alerts.push({ bad: false, text: sentence(`camera ${name}: ${camera.warnings[name]}`) });
  }
  if (teleop.hold) alerts.push({ bad: false, text: teleop.hold });
  if (recorder.problem) alerts.push({ bad: true, text: recorder.problem });
  if (policy.problem) alerts.push({ bad: false, text: sentence(policy.problem) });
  if (policy.doubt) alerts.push({ bad: false, text: sentence(policy.doubt) });
  return alerts;
}

export function scoreOf({ reached, failure }, stages) {
  return failure ? `a failure (${failure}), with ${reached} of ${counted(stages.length, "sub-goal")} reached` : "a success";
}

// For an evaluation's phase: a title, what the operator is to do, and what Enter or A then does.
export function stepOf({ phase, label, practice, condition, conditions, ended_by: endedBy, blind, unblinded, scorer }) {
  const trial = `${practice ? "Practice" : `Trial ${label}`}, condition ${condition}`;
  const ending = practice ? "End it when you have seen enough." : "Once it has succeeded, or cannot, score it. That also ends it.";
  const lastChance = unblinded
    ? "The policies' names have been shown, so the report will mark any correction."
    : "Correct the last score now if need be, while it is still blind.";
  const steps = {
    home: ["To the start pose", "Take your hands out. The arm will open its gripper, and move.", "Move the arm"],
    homing: ["To the start pose", "The arm is moving."],
    waiting: ["Waiting for a server", ""],
    photo: [`Photo ${condition} of ${conditions}`, "Lay out a new start condition, and take your hands out. Every policy will meet it.", "Take the photo"],
    ready: [trial, "Set the scene to match the photo, and take your hands out.", "Start"],
    running: scorer === "operator" ? [trial, ending, "End"] : [trial, "The simulator scores it."],
    scoring: [trial, `It was ended by ${endedBy}.`],
    saving: [trial, "Saving its video…"],
    finish: ["Every trial is scored", blind ? lastChance : "", "Show the results"],
    reporting: ["Writing the report…", ""],
    done: ["Results", ""],
  };
  return steps[phase] ?? ["Loading the policies…", ""];
}
