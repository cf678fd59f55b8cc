// Handles clicks, Enter, Space and Escape, anywhere on the page.

import { $, isTyping, toast } from "./dom.js";
import { post } from "./link.js";
import { DONE } from "./words.js";

const TWICE_MS = 400;
const underWay = new Set();

async function act(action) {
  if (underWay.has(action) && action !== "arm/stop") return;
  underWay.add(action);
  const answer = await post(`/act/${action}`);
  underWay.delete(action);
  toast(answer.ok && action in DONE ? { ok: true, message: DONE[action] } : answer);
}

function swallow(event) {
  event.preventDefault();
  event.stopImmediatePropagation();
}

export function wireButtons(isAtRest) {
  for (const button of document.querySelectorAll("[data-act]")) button.onclick = () => act(button.dataset.act);

  // A double click is one press: the second would land on whatever has taken the button's place.
  // A clicked button gives up the focus, or the next Enter would press it again.
  addEventListener("click", (event) => {
    const button = event.target.closest("button");
    if (!button || button === $("stop")) return;
    if (event.detail > 0) button.blur();
    if (event.detail > 1) swallow(event);
  }, { capture: true });

  // A bouncing or held Enter is one press too. Enter presses the button that has the focus,
  // and only if there is none does it take an evaluation's next step.
  let enteredAt = -Infinity;
  addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.target === $("stop")) return;
    if (event.repeat || event.timeStamp - enteredAt < TWICE_MS) return swallow(event);
    enteredAt = event.timeStamp;
    const modified = event.ctrlKey || event.metaKey || event.altKey;
    if (isTyping()) $("note").blur();
    else if (!modified && !event.target.closest("button, a, video") && isOffered($("next"))) $("next").click();
  }, { capture: true });

  // Space and Escape stop the arm, and never press the button that has the focus. Space types a
  // space only in a note, and only while the arm is at rest.
  for (const kind of ["keydown", "keyup"]) {
    addEventListener(kind, (event) => {
      const stops = (event.code === "Space" && !(isTyping() && isAtRest())) || event.code === "Escape";
      if (stops) event.preventDefault();
      if (stops && kind === "keydown" && !event.repeat) act("arm/stop");
    }, { capture: true });
  }
}

export const isOffered = (button) => button.offsetParent !== null && !button.closest("[inert]");
