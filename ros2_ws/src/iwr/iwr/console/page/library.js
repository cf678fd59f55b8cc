// The list of demos and corrections, and the overlays.

import { $, fill, make, prose, show, toast } from "./dom.js";
import { ask, post } from "./link.js";
import { play } from "./player.js";
import { counted } from "./words.js";

export let usableDemos = 0;
let listed = null;

// `stamp` changes whenever the files do, whoever changed them.
export async function listDemos(stamp) {
  if (stamp === listed) return;
  listed = stamp;
  const { ok, content: rows } = await ask("/demos");
  if (stamp !== listed) return;
  if (!ok) return void setTimeout(() => (listed = null), 1000);
  const kept = rows.filter((row) => !row.discarded);
  const usable = (kind) => kept.filter((row) => row.kind === kind && row.steps).length;
  const [corrections, unusable] = [usable("corrections"), kept.filter((row) => !row.steps).length];
  usableDemos = usable("demos");
  const counts = [`${usableDemos} kept`, corrections && counted(corrections, "correction"), unusable && `${unusable} unusable`];
  show({
    "demo-count": { textContent: rows.length ? counts.filter(Boolean).join(" · ") : "none yet: 5 to 20 teach a task" },
    "corrections-note": { hidden: !corrections },
  });
  fill($("demos"), rows, makeRow);
}

let [proposedAt, proposed, wasRecording] = [null, [], false];

// Lays the next proposed start over the live view, until a recording begins.
export async function showProposal(stamp, isRecording) {
  if (stamp === proposedAt && isRecording === wasRecording) return;
  wasRecording = isRecording;
  if (stamp !== proposedAt) {
    proposedAt = stamp;
    const { ok, content } = await ask("/proposals");
    if (stamp !== proposedAt || !ok) return;
    proposed = content;
  }
  const button = $("next-demo");
  if (button.ariaPressed === "true") chooseOverlay(button, null);
  button.onclick = () => chooseOverlay(button, proposed[0]);
  if (proposed.length && !wasRecording) button.onclick();
  const text = `A trial failed from this start. ${counted(proposed.length, "demo")} to go.`;
  show({ proposal: { hidden: !proposed.length }, "proposal-text": { textContent: text }, "skip-demo": { disabled: wasRecording } });
}

$("skip-demo").onclick = async () => toast(await post("/proposals/skip"));

function makeRow({ kind, name, steps, discarded, warnings }) {
  const path = `/${kind}/${encodeURIComponent(name)}`;
  const title = `${kind === "demos" ? "Demo" : "Correction"} ${name}`;
  const flag = async () => toast(await post(`${path}/${discarded ? "restore" : "discard"}`));
  return make(
    "li",
    { className: discarded ? "discarded" : "" },
    make("span", {}, make("b", {}, title), ` · ${discarded ?? counted(steps, "step")}`),
    make("button", { onclick: () => play(`${path}/video`, title) }, "Play"),
    make("button", { onclick: flag }, discarded ? "Restore" : "Discard"),
    make("ul", { className: "warnings" }, ...(discarded ? [] : warnings).map((text) => make("li", {}, ...prose(text)))),
  );
}

function chooseOverlay(button, id) {
  const chosen = button.ariaPressed !== "true";
  for (const other of [$("next-demo"), ...$("overlays").children]) other.ariaPressed = String(chosen && other === button);
  if (chosen) $("overlay").src = `/overlays/${id}`;
  show({ overlay: { hidden: !chosen }, blend: { hidden: !chosen } });
}

$("find-overlays").onclick = async () => {
  $("find-overlays").disabled = true;
  const { ok, message, content } = await ask("/overlays");
  $("find-overlays").disabled = false;
  if (!ok) return toast({ ok, message });
  $("overlay-problem").replaceChildren(...prose(content.problem));
  fill($("overlays"), content.choices, ({ id, label }) => make("button", { onclick: ({ target }) => chooseOverlay(target, id) }, label));
};
$("opacity").oninput = () => ($("overlay").style.opacity = $("opacity").value);
$("opacity").oninput();
