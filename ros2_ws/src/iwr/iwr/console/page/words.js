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
