const { sendAtRate, sendFlatOut } = require('../load');
const { alternate, figure, median, percentile, table } = require('../report');
const { runServer } = require('../served');

const PER_SECOND = 2048;
const WARM_UP = 20 * 512;
const MEASURED = 4 * PER_SECOND;

module.exports = async ({ lines: [line], rounds }) => {
  const results = await alternate(['none', ...line.tracers], rounds, async (tracer) => {
    const run = { tracer, framework: 'express', requests: WARM_UP + MEASURED };
    const drive = (port) => sendFlatOut(port, WARM_UP).then(() => sendAtRate(port, PER_SECOND, MEASURED));
    return (await runServer(line, run, drive)).measured;
  });
  const cell = (runs, fraction) => {
    const values = runs.map((latencies) => percentile(latencies, fraction));
    return `${median(values).toFixed(2)} ms (${Math.min(...values).toFixed(2)} to ${Math.max(...values).toFixed(2)})`;
  };
  const rows = Object.entries(results).map(([tracer, runs]) => [
    tracer === 'none' ? 'Untraced' : tracer,
    ...[0.5, 0.99, 0.999].map((it) => cell(runs, it)),
  ]);
  return table([`Express at ${figure(PER_SECOND)} requests a second, ${line.label}`, 'Median', 'p99', 'p99.9'], rows);
};
