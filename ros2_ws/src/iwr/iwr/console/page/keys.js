// The keyboard as a controller. A held key is the grip, so letting go holds the arm.

import { isTyping } from "./dom.js";

const PERIOD_MS = 25;
const SPEED_M_S = 0.08;
const TURN_RAD_S = 0.5;
const GRIPPER_MS = 700; // The grip stays on for as long as the fingers take.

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
  grippingUntil = 0;

  constructor(link) {
    this.link = link;
    addEventListener("keydown", (event) => this.press(event));
    addEventListener("keyup", (event) => {
      this.slow = event.shiftKey;
      this.held.delete(event.code);
      if (event.key === "Meta") this.held.clear(); // A Mac sends no key-up while it is held.
    });
    addEventListener("blur", () => this.held.clear()); // A key let go elsewhere is never heard of.
    setInterval(() => this.tick(), PERIOD_MS);
  }

  press(event) {
    this.slow = event.shiftKey;
    if (!this.on || isTyping() || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.code in MOVES || event.code in TURNS) this.held.add(event.code);
    if (event.code === "KeyG") {
      this.nextTrigger = this.trigger > 0.5 ? 0 : 1;
      this.grippingUntil = performance.now() + GRIPPER_MS;
    }
  }

  tick() {
    const now = performance.now();
    const step = (Math.min(now - (this.last ?? now), 100) / 1000) * (this.slow ? 0.25 : 1);
    this.last = now;
    if (!this.on || !this.link.status) return this.held.clear();
    const gripping = this.held.size > 0 || now < this.grippingUntil;
    // The first sample of a grip is its anchor, so changes begin with the second.
    if (gripping && this.wasGripping) {
      for (const code of this.held) {
        if (code in MOVES) this.position = this.position.map((at, i) => at + MOVES[code][i] * SPEED_M_S * step);
        else this.rotation = turned(this.rotation, TURNS[code], TURN_RAD_S * step);
      }
      [this.trigger, this.nextTrigger] = [this.nextTrigger ?? this.trigger, null];
      this.movedAt = now;
    } else if (now - (this.movedAt ?? 0) > 500) {
      this.trigger = 1 - (this.link.status.arm.wish ?? 1); // Something else may have moved it.
    }
    this.wasGripping = gripping;
    const pose = [...this.position, ...this.rotation];
    this.link.sendHand({ pose, trigger: this.trigger, pressed: gripping ? ["grip"] : [], keys: true });
  }
}
