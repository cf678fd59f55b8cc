// The WebXR session: passthrough, one controller's samples, and vibration at the arm's limits.

import { Panel } from "./panel.js";

const BUTTONS = { grip: 1, stick: 3, primary: 4, secondary: 5 }; // in the xr-standard layout
const BUZZ_PAUSE_MS = 150;

export async function sessionMode() {
  for (const mode of ["immersive-ar", "immersive-vr"]) {
    if (await navigator.xr?.isSessionSupported(mode).catch(() => false)) return mode;
  }
  return null;
}

// A bare hand has a gamepad too, whose swipe to the left is button 5, a controller's B. Its `hand`
// is null in a session that did not ask for hand tracking, so only its profiles tell.
const isBareHand = ({ hand, profiles }) => hand || profiles.some((name) => name.startsWith("generic-hand"));

function sampleOf(frame, space, source, isGuessed) {
  const pad = source?.gamepad;
  // With no controller, or behind the system menu, the grip counts as held until a release is seen.
  if (!pad || isBareHand(source) || frame.session.visibilityState !== "visible") return { pose: null, pressed: ["grip"] };
  const pressed = Object.keys(BUTTONS).filter((name) => {
    const button = pad.buttons[BUTTONS[name]];
    return name === "grip" ? button?.value > 0.5 : button?.pressed;
  });
  if (pad.axes[3] < -0.8) pressed.push("stick_forward");
  const pose = frame.getPose(source.gripSpace, space);
  if (!pose || isGuessed(pose)) return { pose: null, pressed };
  const { position: p, orientation: q } = pose.transform;
  return { pose: [p.x, p.y, p.z, q.x, q.y, q.z, q.w], trigger: pad.buttons[0].value, pressed };
}

export async function enter(mode, link, hand) {
  const session = await navigator.xr.requestSession(mode);
  const gl = document.createElement("canvas").getContext("webgl", { xrCompatible: true, antialias: false });
  session.updateRenderState({ baseLayer: new XRWebGLLayer(session, gl, { antialias: false }) });
  const space = await session.requestReferenceSpace("local"); // fixed in the room, so the head may move
  const panel = new Panel(gl);
  let [recentred, hits, buzzedAt] = [false, link.status?.arm.limit_hits, 0];
  space.addEventListener("reset", () => (recentred = true));
  // A headset flags the positions that it only guesses. An emulator flags all of them, and that is
  // good enough for the simulator, but never for a real arm.
  let everTracked = false;
  const isGuessed = ({ emulatedPosition }) => {
    everTracked ||= !emulatedPosition;
    return emulatedPosition && (everTracked || !link.status?.simulated);
  };

  session.requestAnimationFrame(function onFrame(time, frame) {
    session.requestAnimationFrame(onFrame);
    const source = [...session.inputSources].find((input) => input.handedness === hand);
    const sample = sampleOf(frame, space, source, isGuessed);
    link.sendHand(recentred ? { ...sample, pose: null } : sample); // Every pose has just jumped.
    recentred = false;
    const now = link.status?.arm.limit_hits ?? hits;
    if (now !== hits && time - buzzedAt > BUZZ_PAUSE_MS) {
      source?.gamepad?.hapticActuators?.[0]?.pulse(0.7, 80);
      [hits, buzzedAt] = [now, time];
    }
    panel.write(link.status && { ...link.status, hand });
    panel.draw(session.renderState.baseLayer, frame.getViewerPose(space));
  });
  await new Promise((resolve) => session.addEventListener("end", resolve));
  link.sendHand({ pose: null, pressed: [] });
}
