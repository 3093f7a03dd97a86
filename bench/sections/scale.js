const { withCollector } = require('../collector');
const { startWorkload } = require('../peers');
const { alternate, figure, median, ratio, table } = require('../report');

const BASE = { spansPerTrace: 10, libraries: 10, rules: 100, queueDepth: 5000 };
const TITLES = { spansPerTrace: 'spans a trace', libraries: 'libraries', rules: 'rules', queueDepth: 'spans queued' };

function measure(line, enlarged) {
  return withCollector(async (collector) => {
    const shape = enlarged === 'base' ? BASE : { ...BASE, [enlarged]: 10 * BASE[enlarged] };
    const workload = startWorkload(line, 'scale.js', { tracer: 'tracegate', collector, args: [JSON.stringify(shape)] });
    const result = await workload.next();
    await workload.ended;
    if (collector.spans !== result.spans) throw new Error(`${collector.spans} of ${result.spans} spans arrived`);
    return result;
  });
}

module.exports = async ({ lines: [line], rounds }) => {
  const results = await alternate(['base', ...Object.keys(BASE)], rounds, (enlarged) => measure(line, enlarged));
  const cells = (name, field, unit) => {
    const [values, base] = [name, 'base'].map((it) => results[it].map((result) => result[field]));
    return [`${figure(median(values))} ${unit}`, name === 'base' ? '' : ratio(values, base, 2)];
  };
  const describe = (name, times) => `${figure(times * BASE[name])} ${TITLES[name]}`;
  const titleOf = (name) =>
    name === 'base'
      ? `Base: ${Object.keys(BASE)
          .map((it) => describe(it, 1))
          .join(', ')}`
      : describe(name, 10);
  const rows = Object.keys(results).map((name) => [
    titleOf(name),
    ...cells(name, 'nanos', 'ns'),
    ...cells(name, 'peakMebibytes', 'MiB'),
  ]);
  return table([line.label, 'CPU a span, exported', '÷ base', 'Peak memory', '÷ base'], rows);
};
