const assert = require('node:assert/strict');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const api = require('@opentelemetry/api');
const tracegate = require('tracegate');
const { cleanups, warnings } = require('./state');

const TRACE_ID = '4bf92f3577b34da6a3ce929d0e0e4736';
const SPAN_ID = '00f067aa0ba902b7';

/** A provider whose spans can be read as soon as they end. */
function setUp(options = {}, Provider = tracegate.TracerProvider) {
  const exporter = new tracegate.InMemorySpanExporter();
  const spanProcessors = [...(options.spanProcessors ?? []), new tracegate.SimpleSpanProcessor({ exporter })];
  const provider = new Provider({ ...options, spanProcessors });
  cleanups.push(() => provider.shutdown());
  const spans = () => exporter.getFinishedSpans();
  return {
    provider,
    exporter,
    tracer: provider.getTracer('app', '1.0.0'),
    spans,
    names: () => spans().map(({ name }) => name),
    named: (name) => spans().find((span) => span.name === name) ?? assert.fail(`no span is called ${name}`),
  };
}

/** `name < parent` for each span, sorted. A parent that is not among them shows as its id. */
function family(spans) {
  const idOf = (span) => span.spanId ?? span.spanContext().spanId;
  const names = new Map(spans.map((span) => [idOf(span), span.name]));
  return spans
    .map((span) => {
      const parentId = span.parentSpanId ?? span.parentSpanContext?.spanId;
      return parentId ? `${span.name} < ${names.get(parentId) ?? parentId}` : span.name;
    })
    .sort();
}

/** Asserts that the warnings so far are these, in order, and forgets them. */
function assertWarnings(...patterns) {
  const seen = warnings.splice(0);
  assert.equal(seen.length, patterns.length, `warnings:\n${seen.join('\n')}`);
  patterns.forEach((pattern, index) => assert.match(seen[index], pattern));
}

async function until(condition, millis = 10_000) {
  for (const deadline = Date.now() + millis; Date.now() < deadline; await sleep(5)) {
    const result = await condition();
    if (result) return result;
  }
  assert.fail(`still false after ${millis} ms: ${condition}`);
}

function tempFolder() {
  const folder = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'tracegate-')));
  cleanups.push(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Starts a server on loopback for the length of the test, and gives its port. */
async function listen(server, port = 0) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  server.cutConnections = () => sockets.forEach((socket) => socket.destroy());
  cleanups.push(() => [server.close(), server.cutConnections()]);
  await new Promise((resolve, reject) => server.once('error', reject).listen(port, '127.0.0.1', resolve));
  return server.address().port;
}

/** A loopback port that this test had a moment ago, and that now refuses connections. */
async function closedPort() {
  const server = require('node:net').createServer();
  const port = await listen(server);
  await new Promise((resolve) => server.close(resolve));
  return port;
}

module.exports = {
  ROOT: path.join(__dirname, '../..'),
  TRACE_ID,
  SPAN_ID,
  SAMPLED: `00-${TRACE_ID}-${SPAN_ID}-01`,
  NOT_SAMPLED: `00-${TRACE_ID}-${SPAN_ID}-00`,
  /** True with API 1.10 and the 3.x packages. */
  IS_THIRD_LINE: 'attach' in api.context,
  assertWarnings,
  cleanups,
  closedPort,
  family,
  listen,
  setUp,
  sleep,
  tempFolder,
  until,
  warnings,
};
