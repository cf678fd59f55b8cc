// The page's connection to the console node.

const SILENCE_MS = 1500;
const MAX_WAITING_BYTES = 2000;

export class Link {
  status = null; // null while the node is not heard

  constructor(onStatus) {
    this.onStatus = onStatus;
    this.connect();
  }

  connect() {
    this.socket = new WebSocket(`${location.origin.replace("http", "ws")}/socket`);
    this.socket.onmessage = ({ data }) => {
      clearTimeout(this.silence);
      this.silence = setTimeout(() => this.report(null), SILENCE_MS);
      this.report(JSON.parse(data));
    };
    this.socket.onclose = () => {
      this.report(null);
      setTimeout(() => this.connect(), 1000);
    };
  }

  report(status) {
    this.status = status;
    this.onStatus(status);
  }

  // A sample that cannot leave at once is dropped: an old one must never move the arm.
  sendHand(sample) {
    if (this.socket.readyState === WebSocket.OPEN && this.socket.bufferedAmount < MAX_WAITING_BYTES) {
      this.socket.send(JSON.stringify({ ...sample, time_s: performance.now() / 1000 }));
    }
  }
}

// Never throws. `content` is the answer's JSON, if it is JSON.
export async function ask(path, options) {
  try {
    const response = await fetch(path, options);
    const content = response.headers.get("Content-Type")?.includes("json") ? await response.json() : null;
    return { ok: response.ok, content, message: content?.message ?? (response.ok ? "" : "That is not there any more.") };
  } catch {
    return { ok: false, message: "IWR does not answer. Check that it is still running." };
  }
}

export const post = (path, body) => ask(path, { method: "POST", body });

// Keeps an <img> showing the newest picture at `path`, with one request in flight at a time.
export async function follow(image, path, periodMs) {
  while (image.isConnected) {
    const pause = new Promise((resolve) => setTimeout(resolve, periodMs));
    const response = document.hidden ? null : await fetch(path).catch(() => null);
    const blob = response?.status === 200 ? await response.blob().catch(() => null) : null;
    if (blob) {
      const old = image.src;
      image.src = URL.createObjectURL(blob);
      await image.decode().catch(() => {});
      URL.revokeObjectURL(old);
    }
    await pause;
  }
}
