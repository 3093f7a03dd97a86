const { withCollector } = require('../collector');
const { startWorkload } = require('../peers');
const { PEER_HEADING, addedCells, alternate, table } = require('../report');

function measure(line, tracer) {
  return withCollector(async (collector) => {
    const server = startWorkload(line, 'server.js', { tracer, collector, args: ['http'], isPreloaded: true });
    const { readyMillis } = await server.next();
    await server.kill();
    return readyMillis;
  });
}

module.exports = async ({ lines, rounds }) => {
  const rows = [];
  for (const line of lines) {
    const results = await alternate(['none', ...line.tracers], 4 * rounds + 1, (tracer) => measure(line, tracer));
    rows.push(['Time until a server listens', line.label, ...addedCells(results, (millis) => millis, 'ms')]);
  }
  return table(['Added to', 'On', 'Untraced', ...PEER_HEADING], rows);
};
