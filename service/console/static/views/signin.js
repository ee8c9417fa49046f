import { get, session, useToken } from "../api.js";
import { connection, reconnect } from "../connection.js";
import { h, redraw } from "../dom.js";
import { failure, field } from "../widgets.js";

let error = null;

export function signOut() {
  useToken(null);
  location.reload(); // Nothing that was read stays in the page.
}

async function onsubmit(event) {
  event.preventDefault();
  useToken(event.target.token.value.trim());
  try {
    [session.identity, error, connection.why] = [await get("whoami"), null, null];
    reconnect();
  } catch (caught) {
    error = caught.status === 401 ? new Error("That token is not valid.") : caught;
    useToken(null);
  }
  redraw();
}

export function signInView() {
  const refusal = session.identity ? new Error(`A ${session.identity.role} token cannot view anything.`) : error;
  return h(
    "form.card.signin",
    { onsubmit },
    h("h1", "Sign in"),
    h("p.muted", "With a token from your administrator. It is kept until this tab is closed."),
    field("Token", { name: "token", type: "password", required: true, autofocus: true, pattern: "[ -~]+" }),
    failure(refusal),
    h("button.primary", "Sign in"),
  );
}
