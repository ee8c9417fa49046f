// The event stream, whose heartbeat is the page's only proof that it shows the present.

import { can, get, send, session } from "./api.js";
import { redraw } from "./dom.js";

const SILENCE_MS = 5000;
const RETRY_MS = 1000;

export const connection = { isLive: false, why: null, heardAt: null, failing: {}, aheadMs: 0 };

/** By the daemon's clock, since the workstation's may be wrong. */
export const now = () => Date.now() + connection.aheadMs;
export const ageOf = (time) => (now() - new Date(time)) / 1000;

let attempt = new AbortController();
let stopWaiting = () => {};

export function reconnect() {
  attempt.abort();
  stopWaiting();
}

/** `onEvent` also gets "connected", after which anything may have changed. */
export async function stayConnected(onEvent) {
  for (;;) {
    try {
      if (session.identity !== null) await listen(onEvent);
      connection.why = "The daemon has closed the connection.";
    } catch (error) {
      connection.why = error.status ? error.message : "The daemon does not answer.";
    }
    connection.isLive = false;
    redraw();
    await new Promise((resolve) => setTimeout((stopWaiting = resolve), RETRY_MS));
  }
}

async function listen(onEvent) {
  session.identity = await get("whoami");
  if (!can("view")) return;
  const own = (attempt = new AbortController());
  let watchdog = setTimeout(() => own.abort(), SILENCE_MS);
  const response = await send("GET", "events", undefined, own.signal);
  let rest = "";
  for (const reader = response.body.pipeThrough(new TextDecoderStream()).getReader(); ;) {
    const { value, done } = await reader.read();
    clearTimeout(watchdog);
    if (done) return;
    watchdog = setTimeout(() => own.abort(), SILENCE_MS);
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks) {
      const [, kind, data] = block.match(/^event: (\w+)\ndata: (.*)$/s);
      if (kind === "heartbeat") beat(JSON.parse(data), onEvent);
      else onEvent(kind, JSON.parse(data));
    }
  }
}

function beat({ time, failing }, onEvent) {
  if (connection.why && connection.heardAt) onEvent("connected", {});
  Object.assign(connection, { isLive: true, why: null, failing, heardAt: time, aheadMs: new Date(time) - Date.now() });
  redraw();
}
