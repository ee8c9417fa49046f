import { pathOf, send } from "../api.js";
import { h } from "../dom.js";
import { failure, openDialog } from "../widgets.js";

/** Fetched, and not linked to, since a link cannot carry the token. */
export async function showSheet(watch, advice) {
  async function address(format) {
    const response = await send("GET", pathOf(watch.id, `/advice/${advice.id}/sheet?format=${format}`));
    return URL.createObjectURL(await response.blob());
  }

  let [error, page, csv] = [];
  [page, csv] = await Promise.all(["html", "csv"].map(address)).catch((caught) => ((error = caught), []));
  const dialog = openDialog((close) =>
    h(
      "div.sheet",
      failure(error) || h("iframe", { src: page, title: "Switching sheet", sandbox: "allow-same-origin allow-modals" }),
      h(
        "div.buttons.last",
        h("button", { onclick: close }, "Close"),
        !error && h("a.button", { href: csv, download: `switching-${advice.id}.csv` }, "Save as CSV"),
        !error &&
          h(
            "button.primary",
            { autofocus: true, onclick: () => dialog.querySelector("iframe").contentWindow.print() },
            "Print",
          ),
      ),
    ),
  );
  dialog.addEventListener("close", () => [page, csv].forEach((each) => each && URL.revokeObjectURL(each)));
}
