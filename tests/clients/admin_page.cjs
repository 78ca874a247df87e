// Uses the admin page as an operator does, and prints what it showed. The plan comes as JSON on stdin.
const { runInChromium } = require("./chromium.cjs");

async function use(page, plan) {
  const seen = { problems: [], requests: [] };
  page.on("pageerror", (error) => seen.problems.push(error.message));
  page.on("dialog", (dialog) => (seen.problems.push("a dialog opened"), dialog.dismiss()));
  page.on("console", (message) => {
    // The browser reports each 401 and 404 too, and the plan asks for those.
    if (!message.text().startsWith("Failed to load resource")) seen.problems.push(message.text());
  });
  page.on("request", (request) => seen.requests.push(request.url()));

  const text = (selector) => page.$eval(selector, (node) => (node.hidden ? null : node.innerText));
  const fill = (selector, value) => page.$eval(selector, (node, own) => (node.value = own), value);
  const press = async (button, result) => {
    await page.$eval(result, (node) => node.replaceChildren());
    await page.$eval(button, (node) => node.click());
    await page.waitForSelector(`${result} > *`);
    return text(result);
  };

  await page.goto(plan.url);
  await page.waitForSelector("#keys table");
  for (const id of ["state", "alerts", "traffic", "refusals", "trial", "backend-refusals", "keys", "apps", "backends"]) {
    seen[id] = await text(`#${id}`);
  }
  seen.bars = await page.$$eval(".chart rect", (all) => all.map((bar) => bar.getAttribute("class")));
  seen.clicked = await press("#refusals button", "#found");
  seen.searches = [];
  for (const id of plan.searches) {
    await fill("#request-id", id);
    seen.searches.push(await press("#search button", "#found"));
  }
  seen.explanations = [];
  for (const [token, url] of plan.questions) {
    await fill("#token", token);
    await fill("#url", url);
    seen.explanations.push(await press("#explain button", "#explanation"));
  }
  seen.injected = await page.$$eval("main :is(img, script, iframe, b, a, [onerror])", (all) => all.length);

  seen.backgrounds = [];
  for (const value of ["light", "dark"]) {
    await page.emulateMediaFeatures([{ name: "prefers-color-scheme", value }]);
    seen.backgrounds.push(await page.$eval("body", (body) => globalThis.getComputedStyle(body).backgroundColor));
  }
  await page.setViewport({ width: 400, height: 800 });
  seen.overflow = await page.$eval("html", (root) => root.scrollWidth - root.clientWidth);

  await page.setOfflineMode(true);
  await page.waitForSelector("#stale:not([hidden])");
  seen.offline = await text("#stale");
  return seen;
}

runInChromium(use);
