const http = require('node:http');
const net = require('node:net');
const { text } = require('node:stream/consumers');
const { NodeTracerProvider } = require('tracegate');
const { setUp, until } = require('./index');

/** Traces this process for the length of the test. */
function instrument(options) {
  const traced = setUp(options, NodeTracerProvider);
  traced.provider.register();
  const ofKind = (kind) => traced.spans().filter((span) => span.kind === kind);
  return {
    ...traced,
    servers: () => ofKind(1),
    clients: () => ofKind(2),
    /** Waits until `count` spans have ended and none is open. */
    settled: (count) =>
      until(
        () => traced.spans().length >= count && traced.provider.libraries.list().every(({ open }) => open === 0),
        5000,
      ),
  };
}

function get(url, options = {}, client = http) {
  return new Promise((resolve, reject) => {
    client
      .get(url, { agent: false, ...options }, (response) =>
        text(response).then((body) => resolve(Object.assign(response, { body })), reject),
      )
      .on('error', reject);
  });
}

/** Writes bytes to a port, and gives all that comes back until the server closes. */
function raw(port, request) {
  const socket = net.connect(port, '127.0.0.1');
  socket.write(request);
  return text(socket);
}

module.exports = { get, instrument, raw };
