const { withCollector } = require('../collector');
const { startWorkload } = require('../peers');
const { alternate, figure, median, ratio, table } = require('../report');

const TITLES = {
  plain: 'No decorator',
  monitor: '`@Monitor`',
  histogram: 'A histogram, with an empty transport',
  measure: '`@Measure`',
};

module.exports = async ({ lines: [line], rounds }) => {
  const results = await alternate(Object.keys(TITLES), rounds, (name) =>
    withCollector(async (collector) => {
      const workload = startWorkload(line, 'decorators.js', {
        tracer: 'tracegate',
        collector,
        args: [name],
        isPreloaded: true,
      });
      const { nanos } = await workload.next();
      await workload.ended;
      return nanos;
    }),
  );
  const rows = Object.entries(results).map(([name, nanos]) => [
    TITLES[name],
    `${figure(median(nanos))} ns`,
    name === 'plain' ? '' : ratio(nanos, results.plain),
  ]);
  return table([`A call of a one-line method outside a trace, ${line.label}`, 'Time', '÷ no decorator'], rows);
};
