
"use strict";
// Text only ever goes in as text nodes, so nothing in a hypothesis can become markup.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("changes").textContent);
const AT_FIRST = 10;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function wording(parts, side) {
  return parts.map((part) => part[side] ?? part[0]).filter(Boolean).join(" ");
}

function marked(parts, side) {
  const words = parts.flatMap((part) => {
    if (part.length === 1) return [part[0], " "];
    return part[side] ? [element(side ? "ins" : "del", part[side]), " "] : [];
  });
  return words.length ? words : [element("i", "(empty)")];
}

function sourced(spans) {
  return spans.map(([text, origin]) => {
    const span = element("span", element("small", origin), text.trim());
    span.className = "origin";
    return span;
  });
}

function card([number, pair, gain]) {
  const { source, references } = data.sentences[number];
  const { places, parts, spans } = data.pairs[pair];
  const lines = [
    ...(source === null ? [] : [["source", [source]]]),
    ...references.map((text, index) => [index ? "" : "reference", [text]]),
    [`old, place ${places[0]}`, marked(parts, 0)],
    [spans ? "new, recombined" : `new, place ${places[1]}`, marked(parts, 1)],
    ...(spans ? [["made from", sourced(spans)]] : []),
  ];
  const list = element("dl");
  for (const [name, words] of lines) {
    const text = element("dd", ...words);
    text.dir = "auto";
    list.append(element("dt", name), text);
  }
  const figure = element("b", `${gain > 0 ? "+" : ""}${gain}`);
  return element("li", figure, ` on line ${number + 1}`, list);
}

function matches([number, pair], words) {
  const { source, references } = data.sentences[number];
  const { parts } = data.pairs[pair];
  const text = [source, ...references, wording(parts, 0), wording(parts, 1)].join("\n").toLowerCase();
  return words.every((word) => text.includes(word));
}

function show(most) {
  const feature = data.features[byId("feature").selectedIndex];
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const every = feature[byId("way").value];
  const cases = every.filter((item) => matches(item, words));
  const { helped, hurt } = feature.counts;
  const found = words.length ? ` ${cases.length} of the ${every.length} here match.` : "";
  byId("count").textContent = `Sentences helped: ${helped}. Hurt: ${hurt}.${found}`;
  byId("cases").replaceChildren(...cases.slice(0, most).map(card));
  byId("more").hidden = cases.length <= most;
}

for (const id of ["feature", "way", "search"]) byId(id).addEventListener("input", () => show(AT_FIRST));
byId("more").addEventListener("click", () => show(Infinity));
show(AT_FIRST);
