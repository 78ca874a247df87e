// A backend that asks for a client certificate after the request, by renegotiating, as IIS does. It prints its port.
const { readFileSync } = require("node:fs");
const https = require("node:https");

const options = { key: readFileSync("issuer.key"), cert: readFileSync("issuer.cer"), maxVersion: "TLSv1.2" };
const server = https.createServer(options, (request, response) => {
  if (request.url === "/") response.end();
  else request.socket.renegotiate({ requestCert: true }, () => response.end());
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
