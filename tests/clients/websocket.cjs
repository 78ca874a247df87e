// With no argument, a WebSocket server that echoes, and prints its port.
// With a URL and a token, a client that sends messages of growing size, and prints how many came back whole.
require("./loopback.cjs");
const { randomBytes } = require("node:crypto");
const { once } = require("node:events");
const { WebSocket, WebSocketServer } = require("ws");

function serve() {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 }, () => console.log(server.address().port));
  server.on("connection", (socket, request) => {
    socket.send(request.headers["x-realmgate-app"]);
    socket.on("message", (data) => socket.send(data));
  });
}

async function call(url, token) {
  const socket = new WebSocket(url, ["chat"], { headers: { Authorization: `Bearer ${token}` }, rejectUnauthorized: false });
  const [app] = await once(socket, "message");
  let whole = 0;
  for (const size of [0, 1, 125, 126, 65536, 8 << 20]) {
    const sent = randomBytes(size);
    socket.send(sent);
    whole += Number(sent.equals((await once(socket, "message"))[0]));
  }
  socket.close(4000);
  const [code] = await once(socket, "close");
  console.log(String(app), socket.protocol, whole, code);
}

if (process.argv.length > 2) call(...process.argv.slice(2));
else serve();
