// Signs in by NTLM with node-sp-auth, and prints the answer. The arguments are a URL, a user and a password.
require("./loopback.cjs");
const http = require("node:http");
const { text } = require("node:stream/consumers");

async function main(url, username, password) {
  const { headers, options } = await require("node-sp-auth").getAuth(url, { username, password });
  const response = await new Promise((resolve) => http.get(url, { headers, ...options }, resolve));
  console.log(response.statusCode, (await text(response)).trim());
}

main(...process.argv.slice(2));
