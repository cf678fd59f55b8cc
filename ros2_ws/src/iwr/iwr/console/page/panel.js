// The status panel in the headset. A page's own elements do not show there, so it is drawn in WebGL.

import { usableDemos } from "./library.js";
import { alertsOf, modeOf, stepOf } from "./words.js";

const [WIDTH, HEIGHT] = [1024, 256];
const COLOURS = { stopped: "#cf2e2e", offline: "#cf2e2e", teleop: "#1f8552", policy: "#1f8552" }; // by the arm's mode

// It hangs 0.8 m ahead of the eyes and below their line, clear of the arm.
const VERTEX = `attribute vec2 corner; uniform mat4 projection, view, head; varying vec2 uv;
void main() {
  uv = vec2(corner.x, 1.0 - corner.y);
  gl_Position = projection * view * head * vec4(0.64 * corner.x - 0.32, 0.16 * corner.y - 0.38, -0.8, 1.0);
}`;
const FRAGMENT = `precision mediump float; uniform sampler2D picture; varying vec2 uv;
void main() { gl_FragColor = texture2D(picture, uv); }`;

function linesOf(status) {
  if (!status) return ["Offline", alertsOf(status)[0].text, ""];
  const { recorder, arm, graph } = status;
  const recording = recorder.recording && (graph === "collect" || recorder.correcting);
  const count = graph === "collect" ? `  ·  ${usableDemos} kept` : "";
  const note = status.seat === "taken" ? "Another page is driving." : (alertsOf(status)[0]?.text ?? status.teleop.notice);
  const [a, b] = status.hand === "left" ? "XY" : "AB";
  if (graph === "evaluate") {
    const { notice, drift } = status.evaluator;
    const [title, advice, next] = stepOf(status.evaluator);
    const onward = arm.mode === "stopped" ? `${a}: resume` : next ? `${a}: ${next.toLowerCase()}` : "";
    const keys = status.evaluator.takes_score ? `${a}: success     ${b}: failure     Stick up: sub-goals` : onward;
    return [modeOf(status), note || notice || drift || advice, `${keys}     Stick click: stop`, `  ·  ${title}`];
  }
  const idle = graph === "setup" ? `${b}: start pose` : `${a}: start     ${b}: start pose`;
  const keys = arm.mode === "stopped" ? `${a}: resume` : recording ? `${a}: keep     ${b}: discard` : idle;
  return [modeOf(status), note ?? "", `${keys}     Stick click: stop`, `${recording ? "  ·  ● Recording" : ""}${count}`];
}

export class Panel {
  constructor(gl) {
    this.gl = gl;
    this.canvas = Object.assign(document.createElement("canvas"), { width: WIDTH, height: HEIGHT });
    this.program = gl.createProgram();
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX], [gl.FRAGMENT_SHADER, FRAGMENT]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    gl.useProgram(this.program);
    gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
    gl.bufferData(gl.ARRAY_BUFFER, new Float32Array([0, 0, 1, 0, 0, 1, 1, 1]), gl.STATIC_DRAW);
    const corner = gl.getAttribLocation(this.program, "corner");
    gl.enableVertexAttribArray(corner);
    gl.vertexAttribPointer(corner, 2, gl.FLOAT, false, 0, 0);
    gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR);
    gl.pixelStorei(gl.UNPACK_PREMULTIPLY_ALPHA_WEBGL, true);
  }

  write(status) {
    const lines = linesOf(status);
    if (String(lines) === this.written) return;
    this.written = String(lines);
    const [mode, note, keys, more = ""] = lines;
    const { gl } = this;
    const pen = this.canvas.getContext("2d");
    pen.clearRect(0, 0, WIDTH, HEIGHT);
    pen.fillStyle = "#111418e0";
    pen.fillRect(0, 0, WIDTH, HEIGHT);
    pen.fillStyle = COLOURS[status?.arm.mode ?? "offline"] ?? "#343d49";
    pen.fillRect(0, 0, WIDTH, 96);
    for (const [text, font, colour, y] of [
      [mode + more, "bold 54px", "#fff", 68],
      [note, "38px", "#ffe2a3", 156],
      [keys, "36px", "#b9c3cf", 224],
    ]) {
      Object.assign(pen, { font: `${font} sans-serif`, fillStyle: colour });
      pen.fillText(text, 28, y, WIDTH - 56);
    }
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, gl.RGBA, gl.UNSIGNED_BYTE, this.canvas);
  }

  draw(layer, viewer) {
    const { gl } = this;
    gl.bindFramebuffer(gl.FRAMEBUFFER, layer.framebuffer);
    gl.clearColor(0, 0, 0, 0); // Whatever stays clear shows the room.
    gl.clear(gl.COLOR_BUFFER_BIT);
    for (const view of viewer?.views ?? []) {
      const { x, y, width, height } = layer.getViewport(view);
      gl.viewport(x, y, width, height);
      const matrices = { projection: view.projectionMatrix, view: view.transform.inverse.matrix, head: viewer.transform.matrix };
      for (const [name, matrix] of Object.entries(matrices)) {
        gl.uniformMatrix4fv(gl.getUniformLocation(this.program, name), false, matrix);
      }
      gl.drawArrays(gl.TRIANGLE_STRIP, 0, 4);
    }
  }
}
