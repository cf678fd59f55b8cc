// The window that plays a demo or a trial.

import { $, show } from "./dom.js";
import { ask } from "./link.js";

const video = $("player").querySelector("video");
let wanted = null;

export async function play(path, title) {
  wanted = path;
  video.pause();
  video.hidden = true;
  show({ "player-title": { textContent: `${title}: making the video…`, className: "" }, "player-wait": { hidden: false } });
  $("player").show(); // not modal, so that Stop can still be pressed
  $("player").querySelector("button").blur();
  // The first request makes the video, and says why if it cannot. A <video> would say nothing.
  const { ok, message } = await ask(path, { headers: { Range: "bytes=0-0" } });
  if (wanted !== path) return;
  show({ "player-title": { textContent: ok ? title : message, className: ok ? "" : "bad" }, "player-wait": { hidden: true } });
  if (ok) Object.assign(video, { src: path, hidden: false });
}

$("player").onclose = () => {
  if ($("player").open) return; // It has been opened again since.
  wanted = null;
  video.pause();
};
