// Finding a bus or a line by name or number.

import { byId, h } from "dom";
import { go, UNCHOSEN } from "link";
import { shown } from "model";

const MOST = 10;
const [input, list] = [byId("query"), byId("matches")];
let matches = [];
let place = 0;

export function startSearch() {
  input.addEventListener("input", find);
  input.addEventListener("blur", close);
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Enter" && matches.length) pick(matches[place]);
    else if (step && matches.length) show((place + step + matches.length) % matches.length);
    else return;
    event.preventDefault();
  });
}

function find() {
  const { network } = shown();
  if (!network || !input.value.trim()) return close();
  matches = network.search(input.value, MOST).map(({ bus, line }) =>
    bus === undefined
      ? { name: network.branchName(line), detail: `line ${network.branches.id[line]}`, to: { line: network.branches.id[line] } }
      : { name: network.busName(bus), detail: `bus ${network.buses.number[bus]}`, to: { bus: String(network.buses.number[bus]) } },
  );
  show(0);
}

function show(chosen) {
  place = chosen;
  const option = (match, at) => {
    const onpointerdown = (event) => pick(match, event.preventDefault());
    const attributes = { id: `match-${at}`, role: "option", "aria-selected": at === place, onpointerdown };
    return h("li.split", attributes, h("span", match.name), h("span.soft.small.figure", match.detail));
  };
  list.replaceChildren(...(matches.length ? matches.map(option) : [h("li.soft", "Nothing has that name or number.")]));
  list.hidden = false;
  input.setAttribute("aria-expanded", true);
  input.setAttribute("aria-activedescendant", `match-${place}`);
}

function pick(match) {
  input.value = "";
  close();
  go({ ...UNCHOSEN, at: null, ...match.to });
  requestAnimationFrame(() => requestAnimationFrame(() => byId("caption").querySelector("button")?.focus()));
}

function close() {
  matches = [];
  list.hidden = true;
  input.setAttribute("aria-expanded", false);
}
