// Calls an API from pages of other origins, as a single-page app does, and prints what each page could read.
// The plan is a list of calls: the `page` to open, and the `url` and `options` for its `fetch`.
const { runInChromium } = require("./chromium.cjs");

// This runs inside the page, so it sees only what the browser's CORS rules let through.
async function fetchInPage({ url, options }) {
  try {
    const response = await fetch(url, options);
    return { status: response.status, headers: Object.fromEntries(response.headers), body: await response.text() };
  } catch (error) {
    return { error: error.name };
  }
}

runInChromium(async (page, calls) => {
  const results = [];
  for (const call of calls) {
    await page.goto(call.page);
    results.push(await page.evaluate(fetchInPage, call));
  }
  return results;
});
