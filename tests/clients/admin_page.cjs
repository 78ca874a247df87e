// Uses the admin page as an operator does, and prints what it showed. The plan comes as JSON on stdin.
const { runInChromium } = require("./chromium.cjs");

const SECTIONS = ["state", "alerts", "traffic", "replicas", "refusals", "trial", "backend-refusals", "blocks", "keys", "apps", "backends"];

/** The page, with what a person does on it. */
function operator(page) {
  const text = (selector) => page.$eval(selector, (node) => (node.hidden ? null : node.innerText));
  const fill = (selector, value) => page.$eval(selector, (node, own) => (node.value = own), value);
  const press = async (button, result) => {
    await page.$eval(result, (node) => node.replaceChildren());
    // In one step, since a refresh replaces a row's link.
    await page.evaluate((selector) => globalThis.document.querySelector(selector).click(), button);
    await page.waitForSelector(`${result} > *`);
    return text(result);
  };
  /** Waits until the status has been drawn again. */
  const refreshed = async () => {
    const chart = await page.evaluateHandle(() => globalThis.document.querySelector(".chart"));
    await page.waitForFunction((node) => !node.isConnected, {}, chart);
  };
  const focused = () => page.evaluate(() => globalThis.document.activeElement.title || globalThis.document.activeElement.id);
  return { text, fill, press, refreshed, focused };
}

async function unlock(page, plan, seen) {
  await page.goto(plan.url);
  await page.waitForSelector("#unlock:not([hidden])");
  seen.locked = await operator(page).text("body");
  await page.keyboard.type("not the secret\n");
  await page.waitForSelector("#wrong-secret p");
  seen.wrongSecret = await operator(page).text("#wrong-secret");
  await page.keyboard.type(`${plan.secret}\n`);
}

async function ask(page, plan, seen) {
  const { fill, press } = operator(page);
  seen.clicked = await press("#refusals button", "#found");
  seen.searches = [];
  for (const id of plan.searches) {
    await fill("#request-id", id);
    seen.searches.push(await press("#search button", "#found"));
  }
  seen.explanations = [];
  for (const [token, url, client = ""] of plan.questions) {
    await fill("#token", token);
    await fill("#url", url);
    await fill("#client", client);
    seen.explanations.push(await press("#explain button", "#explanation"));
  }
}

async function useKeyboard(page, seen) {
  const { text, refreshed, focused } = operator(page);
  const link = await page.evaluateHandle(() => {
    const last = [...globalThis.document.querySelectorAll("#refusals button")].at(-1);
    last.focus();
    return last;
  });
  seen.focus = [await focused()];
  await refreshed();
  seen.updatesUnderFocus = await link.evaluate((node) => !node.isConnected);
  for (const close of [() => page.keyboard.press("Escape"), () => page.click("#found button")]) {
    await page.keyboard.press("Enter");
    await page.waitForSelector("#found:focus");
    await refreshed();
    await close();
    seen.focus.push((await text("#found")) ?? (await focused()));
  }
  await page.evaluate(() => globalThis.getSelection().selectAllChildren(globalThis.document.querySelector("#keys td")));
  await page.waitForSelector("#keys .paused");
  seen.paused = await text("#keys .paused");
  await page.evaluate(() => globalThis.getSelection().removeAllRanges());
  await page.waitForSelector("#keys .paused", { hidden: true });
}

async function filter(page, plan, seen) {
  const { text, refreshed } = operator(page);
  await page.type("#filter", plan.filter);
  await refreshed();
  seen.filtered = await text("#refusals");
  seen.matches = await text("#matches");
  seen.links = await page.$$eval("#links a:not([hidden])", (links) => links.map((link) => link.hash).join(" "));
}

/** A row's link, when the gateway no longer has the request. */
async function followLostLink(page, seen) {
  await page.setRequestInterception(true);
  const lose = (request) => (request.url().includes("/requests/") ? request.respond({ status: 404 }) : request.continue());
  page.on("request", lose);
  seen.lost = await operator(page).press("#refusals button", "#found");
  page.off("request", lose);
  await page.setRequestInterception(false);
}

async function use(page, plan) {
  const seen = { problems: [], requests: [] };
  page.on("pageerror", (error) => seen.problems.push(error.message));
  page.on("dialog", (dialog) => (seen.problems.push("a dialog opened"), dialog.dismiss()));
  page.on("console", (message) => {
    // The browser reports each 401 and 404 too, and the plan asks for those.
    if (!message.text().startsWith("Failed to load resource")) seen.problems.push(message.text());
  });
  page.on("request", (request) => seen.requests.push(request.url()));
  const { text } = operator(page);

  await page.setViewport({ width: plan.width, height: 800 });
  await (plan.secret ? unlock(page, plan, seen) : page.goto(plan.url));
  await page.waitForSelector("#keys table");
  for (const id of SECTIONS) seen[id] = await text(`#${id}`);
  seen.tone = await page.$eval("#state", (node) => node.className);
  seen.bars = await page.$$eval(".chart rect", (all) => all.map((bar) => bar.getAttribute("class")));
  await ask(page, plan, seen);
  seen.injected = await page.$$eval("main :is(img, script, iframe, b, a, [onerror])", (all) => all.length);
  seen.overflow = await page.$$eval("html, .scroll", (all) => Math.max(...all.map((node) => node.scrollWidth - node.clientWidth)));
  await useKeyboard(page, seen);
  await followLostLink(page, seen);
  await filter(page, plan, seen);

  seen.backgrounds = [];
  for (const value of ["light", "dark"]) {
    await page.emulateMediaFeatures([{ name: "prefers-color-scheme", value }]);
    seen.backgrounds.push(await page.$eval("body", (body) => globalThis.getComputedStyle(body).backgroundColor));
  }

  process.kill(plan.gateway, "SIGSTOP");
  await page.waitForSelector("#stale:not([hidden])");
  seen.hung = `${await text("#state")} ${await text("#stale")}`;
  return seen;
}

runInChromium(use);
