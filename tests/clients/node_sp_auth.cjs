// Reads a site's title with node-sp-auth. The arguments are the site's URL and the add-in's options as JSON.
require("./loopback.cjs");

async function main(url, options) {
  const { headers } = await require("node-sp-auth").getAuth(url, JSON.parse(options));
  const response = await fetch(`${url}/_api/web`, { headers });
  const body = await response.json();
  console.log(response.status, response.ok ? body.d.Title : body.error.code);
}

main(...process.argv.slice(2));
