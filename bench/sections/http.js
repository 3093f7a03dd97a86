const { sendFlatOut } = require('../load');
const { PEER_HEADING, addedCells, alternate, table } = require('../report');
const { runServer } = require('../served');

// Multiples of the batch size, so that no run waits for a timer.
const WARM_UP = 40 * 512;
const MEASURED = { http: 320 * 512, express: 60 * 512 };

async function measure(line, tracer, framework) {
  const { measured: before, usage } = await runServer(
    line,
    { tracer, framework, requests: WARM_UP + MEASURED[framework] },
    async (port, readUsage) => {
      await sendFlatOut(port, WARM_UP);
      const warm = await readUsage();
      await sendFlatOut(port, MEASURED[framework]);
      return warm;
    },
  );
  return { micros: (usage.cpuMicros - before.cpuMicros) / MEASURED[framework], mebibytes: usage.peakMebibytes };
}

module.exports = async ({ lines, rounds }) => {
  const rows = [];
  for (const line of lines) {
    for (const [framework, title] of [
      ['http', '`node:http`'],
      ['express', 'Express'],
    ]) {
      const results = await alternate(['none', ...line.tracers], rounds, (tracer) => measure(line, tracer, framework));
      rows.push([`CPU a request, ${title}`, line.label, ...addedCells(results, ({ micros }) => micros, 'µs')]);
      rows.push([`Peak memory, ${title}`, line.label, ...addedCells(results, ({ mebibytes }) => mebibytes, 'MiB')]);
    }
  }
  return table(['Added to', 'On', 'Untraced', ...PEER_HEADING], rows);
};
