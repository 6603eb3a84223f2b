// Fills a page's marked slots from `mediasched serve`, and reports what is seen and clicked. See docs/service.md.
window.mediasched = (() => {
  const service = new URL(".", document.currentScript.src);
  const VISIT = "mediasched.visit";
  const RETRY_MILLISECONDS = [1000, 10000, 60000];

  async function post(route, body, key) {
    const headers = key ? { Authorization: `Bearer ${key}` } : {};
    // `keepalive` lets a click's report outlast the page that the click leaves.
    const request = { method: "POST", headers, body: JSON.stringify(body), keepalive: true };
    const response = await fetch(new URL(route, service), request);
    if (response.ok) return response.json();
    const { error } = await response.json().catch(() => ({ error: response.statusText }));
    throw Object.assign(new Error(`mediasched: ${error}`), { isFinal: response.status < 500 });
  }

  // An event counts once however often it is sent, so one that may be lost is sent again.
  function report(token, type, key, attempt = 0) {
    post("v1/events", { token, type }, key).catch((error) => {
      if (error.isFinal || attempt === RETRY_MILLISECONDS.length) console.warn(error.message);
      else setTimeout(report, RETRY_MILLISECONDS[attempt], token, type, key, attempt + 1);
    });
  }

  // A browser may refuse storage. Each view is then a visit of its own.
  function withStorage(use) {
    try {
      return use(sessionStorage);
    } catch {
      return null;
    }
  }

  function choicesByMark(answer) {
    return new Map([
      ["featured", { kind: "featured", id: answer.featured.article_id, ...answer.featured }],
      ["article", { kind: "article", id: answer.article.article_id, ...answer.article }],
      ...answer.ads.map((ad) => [`ad:${ad.slot}`, { kind: "ad", id: ad.contract_id, ...ad }]),
      ...answer.stories.map((story) => [`story:${story.position}`, { kind: "story", id: story.story_id, ...story }]),
    ]);
  }

  function fromTemplate({ id }) {
    const templates = [...document.querySelectorAll("template[data-mediasched-id]")];
    return templates.find((template) => template.dataset.mediaschedId === id)?.content.cloneNode(true);
  }

  // Reports the impression when the slot first comes into view, and a click on a link in it. Gives a way to stop.
  function watch(slot, token, key) {
    const unreported = new Set(["impression", "click"]);
    const once = (type) => unreported.delete(type) && report(token, type, key);
    const observer = new IntersectionObserver((entries) => {
      if (entries.some((entry) => entry.isIntersecting)) once("impression");
    });
    const listening = new AbortController();
    const clicked = (event) => {
      if (event.button > 1 || !event.target.closest("a[href]")) return;
      once("impression");
      once("click");
    };
    observer.observe(slot);
    for (const name of ["click", "auxclick"]) slot.addEventListener(name, clicked, { signal: listening.signal });
    return () => {
      observer.disconnect();
      listening.abort();
    };
  }

  const filled = new WeakMap(); // for each slot, what puts it back as it was

  async function show(slot, choice, render, key) {
    const content = choice?.id == null ? null : await render(choice);
    filled.get(slot)?.();
    filled.delete(slot);
    if (!content) return;
    const fallback = [...slot.childNodes];
    slot.replaceChildren(content); // a string becomes text, never markup
    const stop = watch(slot, choice.token, key);
    filled.set(slot, () => {
      stop();
      slot.replaceChildren(...fallback);
    });
  }

  async function fill({ page, visitor = {}, seen = null, key = null, render = fromTemplate }) {
    const visit = withStorage((storage) => storage.getItem(VISIT));
    const answer = await post("v1/decisions", { page, visitor, visit, seen }, key);
    if (answer.visit) withStorage((storage) => storage.setItem(VISIT, answer.visit));
    if (answer.ignored.length) console.warn(`mediasched: the site has no attribute ${answer.ignored.join(", ")}`);
    const choices = choicesByMark(answer);
    const shown = [...document.querySelectorAll("[data-mediasched]")].map((slot) => {
      const mark = slot.dataset.mediasched.trim().toLowerCase();
      const choice = choices.get(mark);
      choices.delete(mark); // a second slot with this mark would show it twice, and count it once
      return show(slot, choice, render, key);
    });
    await Promise.all(shown);
    return answer;
  }

  return { fill };
})();
