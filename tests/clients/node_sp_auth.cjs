// Reads a site's title with node-sp-auth. The arguments are the site's URL and the add-in's options as JSON.
const net = require("node:net");

// The library has Microsoft's hosts built in.
const connect = net.Socket.prototype.connect;
net.Socket.prototype.connect = function (...args) {
  const { host } = args.flat()[0];
  if (host !== "127.0.0.1") throw new Error(`a test client tried to reach ${host}`);
  return connect.apply(this, args);
};

async function main(url, options) {
  const { headers } = await require("node-sp-auth").getAuth(url, JSON.parse(options));
  const response = await fetch(`${url}/_api/web`, { headers });
  const body = await response.json();
  console.log(response.status, response.ok ? body.d.Title : body.error.code);
}

main(...process.argv.slice(2));
