// The list of demos, and the overlays.

import { $, fill, make, play, show, toast } from "./dom.js";
import { post } from "./link.js";

export async function listDemos() {
  const response = await fetch("/demos").catch(() => null);
  if (!response?.ok) return;
  const demos = await response.json();
  const kept = demos.filter((demo) => !demo.discarded).length;
  $("demo-count").textContent = demos.length ? `${kept} kept` : "none yet: 5 to 20 teach a task";
  fill($("demos"), demos, ({ name, steps, discarded, warnings }) => {
    const path = `/demos/${encodeURIComponent(name)}`;
    const flag = async () => {
      toast(await post(`${path}/${discarded ? "restore" : "discard"}`));
      listDemos();
    };
    return make(
      "li",
      { className: discarded ? "discarded" : "" },
      make("span", {}, make("b", {}, name), ` · ${discarded ?? `${steps} steps`}`),
      make("button", { onclick: () => play(`${path}/video`) }, "Play"),
      make("button", { onclick: flag }, discarded ? "Restore" : "Discard"),
      make("ul", { className: "warnings" }, ...(discarded ? [] : warnings).map((text) => make("li", {}, text))),
    );
  });
}

function chooseOverlay(button, id) {
  const chosen = button.ariaPressed !== "true";
  for (const other of $("overlays").children) other.ariaPressed = String(chosen && other === button);
  show({ overlay: { hidden: !chosen, src: `/overlays/${id}` }, blend: { hidden: !chosen } });
}

$("find-overlays").onclick = async () => {
  $("find-overlays").disabled = true;
  const response = await fetch("/overlays").catch(() => null);
  $("find-overlays").disabled = false;
  if (!response?.ok) return;
  const { choices, problem } = await response.json();
  toast({ ok: !problem, message: problem });
  fill($("overlays"), choices, ({ id, label }) => make("button", { onclick: ({ target }) => chooseOverlay(target, id) }, label));
};
$("opacity").oninput = () => ($("overlay").style.opacity = $("opacity").value);
$("opacity").oninput();
$("player").onclose = () => $("player").querySelector("video").pause();
