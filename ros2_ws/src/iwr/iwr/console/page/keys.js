// Keyboard teleoperation. A held key acts as the grip, so releasing it holds the arm.

import { isTyping, toast } from "./dom.js";

const PERIOD_MS = 25;
const SPEED_M_S = 0.08;
const TURN_RAD_S = 0.5;
const GRIPPER_MS = 700; // The grip stays on for as long as the fingers take.
const RETRY_MS = 400;
const PATIENCE_MS = 3000;
const WHY_NOT_DRIVABLE = {
  waiting: "The arm is not connected.",
  homing: "The arm is moving by itself. Wait for it, and press the key again.",
  stopped: "The arm is stopped. Press Resume first.",
};

// In VR's axes: x right, y up, z backward.
const MOVES = { KeyW: [0, 0, -1], KeyS: [0, 0, 1], KeyA: [-1, 0, 0], KeyD: [1, 0, 0], KeyR: [0, 1, 0], KeyF: [0, -1, 0] };
const TURNS = { KeyQ: [0, 1, 0], KeyE: [0, -1, 0], KeyI: [1, 0, 0], KeyK: [-1, 0, 0], KeyJ: [0, 0, -1], KeyL: [0, 0, 1] };

function turned([x, y, z, w], axis, angle) {
  const [a, b, c] = axis.map((value) => value * Math.sin(angle / 2));
  const d = Math.cos(angle / 2);
  return [
    d * x + a * w + b * z - c * y,
    d * y - a * z + b * w + c * x,
    d * z + a * y - b * x + c * w,
    d * w - a * x - b * y - c * z,
  ];
}

export class Keys {
  on = false;
  held = new Set();
  position = [0, 0, 0];
  rotation = [0, 0, 0, 1];
  trigger = 0;
  nextTrigger = null;
  grippingUntil = 0;
  asking = null; // a key press that the arm has not yet acknowledged

  constructor(link) {
    this.link = link;
    addEventListener("keydown", (event) => this.press(event));
    addEventListener("keyup", (event) => {
      this.slow = event.shiftKey;
      this.held.delete(event.code);
      if (event.key === "Meta") this.held.clear(); // A Mac sends no key-up while it is held.
    });
    addEventListener("blur", () => this.letGo()); // A release in another window sends no event.
    setInterval(() => this.tick(), PERIOD_MS);
  }

  press(event) {
    this.slow = event.shiftKey;
    const [moves, arm] = [event.code in MOVES || event.code in TURNS, this.link.status?.arm];
    if (!arm || isTyping() || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
    if (!moves && event.code !== "KeyG") return;
    if (!this.on) return toast({ ok: true, message: "To drive with the keys, press Use the keyboard first." });
    if (!arm.drivable) return toast({ ok: false, message: WHY_NOT_DRIVABLE[arm.mode] });
    if (moves) this.held.add(event.code);
    else this.nextTrigger = this.trigger > 0.5 ? 0 : 1;
    const now = performance.now();
    if (!this.wasGripping || arm.mode !== "teleop") this.asking ??= { at: now, triedAt: now, interruptions: arm.interruptions };
  }

  letGo() {
    this.held.clear();
    [this.asking, this.nextTrigger, this.grippingUntil] = [null, null, 0];
  }

  // A tap can fall between two samples, and a stall can lose the one that begins a grip. So a press
  // engages the clutch again until the arm counts it. After that, a stall needs a new press.
  mustRegrip(now, arm) {
    if (!this.asking) return false;
    if (arm.interruptions !== this.asking.interruptions) this.asking = null;
    else if (now - this.asking.at > PATIENCE_MS) {
      this.letGo();
      toast({ ok: false, message: "The arm did not take that key. Press it again." });
    } else if (now - this.asking.triedAt > RETRY_MS) {
      this.asking.triedAt = now;
      return true;
    }
    return false;
  }

  tick() {
    const [now, arm] = [performance.now(), this.link.status?.arm];
    const step = (Math.min(now - (this.last ?? now), 100) / 1000) * (this.slow ? 0.25 : 1);
    this.last = now;
    if (!this.on || !arm || !arm.drivable) this.letGo();
    if (!this.on || !arm) return;
    const regrip = this.mustRegrip(now, arm);
    const gripping = !regrip && (!!this.asking || this.held.size > 0 || this.nextTrigger !== null || now < this.grippingUntil);
    // The first sample sets the clutch's reference pose, so motion begins with the second.
    if (gripping && this.wasGripping) {
      for (const code of this.held) {
        if (code in MOVES) this.position = this.position.map((at, i) => at + MOVES[code][i] * SPEED_M_S * step);
        else this.rotation = turned(this.rotation, TURNS[code], TURN_RAD_S * step);
      }
      if (this.nextTrigger !== null && !this.asking) {
        [this.trigger, this.nextTrigger, this.grippingUntil] = [this.nextTrigger, null, now + GRIPPER_MS];
      }
      this.movedAt = now;
    } else if (now - (this.movedAt ?? 0) > 500) {
      this.trigger = 1 - (arm.gripper_command ?? 1); // Something else may have moved it.
    }
    this.wasGripping = gripping;
    const pose = [...this.position, ...this.rotation];
    this.link.sendHand({ pose, trigger: this.trigger, pressed: gripping ? ["grip"] : [], keys: true });
  }
}
