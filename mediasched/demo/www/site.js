// What a site does with mediasched.js: it says which page and visitor this is, and how each id looks.
const site = await (await fetch("site.json")).json();
const form = document.getElementById("visitor");
const newId = () => Math.random().toString(16).slice(2);
const userId = newId();

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function currentPage() {
  const named = location.hash.slice(1);
  return Object.hasOwn(site.slots, named) ? named : "home";
}

function render({ kind, id, frame }) {
  if (kind === "featured" || kind === "article") {
    const { title, page } = site.articles[id] ?? { title: id, page: "home" };
    const kicker = `${kind === "featured" ? "Top story" : "For you"} · ${page}`;
    return element("a", { href: `#${page}` }, element("small", {}, kicker), element("h2", {}, title));
  }
  const kicker = kind === "story" ? `Ad story, frame ${frame + 1}` : "Advertisement";
  const link = element("a", { href: "#" }, element("small", {}, kicker), element("b", {}, id));
  link.style.setProperty("--hue", [...id].reduce((sum, letter) => sum + 37 * letter.codePointAt(0), 0) % 360);
  link.addEventListener("click", (event) => event.preventDefault()); // the advertiser has no site
  return link;
}

async function view() {
  const page = currentPage();
  document.body.dataset.page = page;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${page}` ? "page" : null;
  document.querySelector(".side").hidden = !site.slots[page].includes("side");
  const visitor = { user_id: userId, ...Object.fromEntries(new FormData(form)) };
  const answer = await mediasched.fill({ page, visitor, render });
  tell(answer.stale ? "The plan is not today's. Run `mediasched demo` again for a new one." : "");
}

// The rest only shows the plan at work.

const tell = (text) => (document.getElementById("notice").textContent = text);
const oneOf = (values) => values[Math.floor(Math.random() * values.length)];
const post = async (route, body) => (await fetch(route, { method: "POST", body: JSON.stringify(body) })).json();

async function sendReaders() {
  for (let reader = 0; reader < 50; reader++) {
    const attributes = Object.entries(site.attributes).map(([name, values]) => [name, oneOf(values)]);
    const visitor = { user_id: newId(), ...Object.fromEntries(attributes) };
    const { ads } = await post("v1/decisions", { page: oneOf(Object.keys(site.slots)), visitor });
    for (const { token } of ads) if (token) await post("v1/events", { token, type: "impression" });
  }
}

async function showCounts() {
  const metrics = await (await fetch("metrics")).text();
  const samples = (name) => {
    const lines = metrics.matchAll(new RegExp(`^mediasched_${name}(?:\\{\\w+="(.*)"\\})? (\\S+)$`, "gm"));
    return new Map([...lines].map(([, label, value]) => [label, Number(value)]));
  };
  const write = (id, count) => (document.getElementById(id).textContent = (count ?? 0).toLocaleString("en"));
  write("views", samples("decision_seconds_count").get(undefined));
  write("impressions", samples("events_total").get("impression"));
  write("clicks", samples("events_total").get("click"));
  const goals = samples("contract_goal");
  const mostServed = [...samples("contract_served")].sort((one, other) => other[1] - one[1]).slice(0, 8);
  const row = (cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, cell.toLocaleString("en"))));
  const rows = mostServed.map(([id, served]) => row([id, served, goals.get(id)]));
  document.getElementById("contracts").replaceChildren(...rows);
}

for (const page of Object.keys(site.slots)) document.querySelector("nav").append(element("a", { href: `#${page}` }, page));
for (const [name, values] of Object.entries(site.attributes)) {
  const options = values.map((value) => new Option(value));
  form.append(element("label", {}, `Your ${name}`, element("select", { name }, ...options)));
}
addEventListener("unhandledrejection", (event) => tell(event.reason.message));
addEventListener("hashchange", view);
form.addEventListener("change", view);
document.getElementById("again").addEventListener("click", view);
document.getElementById("crowd").addEventListener("click", sendReaders);
setInterval(showCounts, 500);
view();
