// Requiring this holds the process's sockets to loopback: some clients have Microsoft's hosts built in.
const net = require("node:net");

const connect = net.Socket.prototype.connect;
net.Socket.prototype.connect = function (...args) {
  const { host } = args.flat()[0];
  if (host !== "127.0.0.1") throw new Error(`a test client tried to reach ${host}`);
  return connect.apply(this, args);
};
