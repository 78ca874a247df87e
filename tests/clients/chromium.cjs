// Starts a Chromium that can reach only loopback, for the scripts that drive a page.
const fs = require("node:fs");
const puppeteer = require("puppeteer-core");

// Calls `use` with a new page and the plan, which comes as JSON on stdin, and prints the result as JSON.
// The script's arguments are the browser's path and a folder for its profile.
async function runInChromium(use) {
  const [executablePath, userDataDir] = process.argv.slice(2);
  const plan = JSON.parse(fs.readFileSync(0, "utf8"));
  const args = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ...(process.getuid() === 0 ? ["--no-sandbox"] : []),
  ];
  const browser = await puppeteer.launch({ executablePath, userDataDir, args, pipe: true, timeout: 120000 });
  try {
    const page = await browser.newPage();
    page.setDefaultTimeout(120000);
    console.log(JSON.stringify(await use(page, plan)));
  } finally {
    await browser.close();
  }
}

module.exports = { runInChromium };
