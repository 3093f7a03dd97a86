const { setTimeout: sleep } = require('node:timers/promises');
const { withCollector } = require('../collector');
const { startWorkload } = require('../peers');
const { figure, table } = require('../report');

const TRACERS = ['tracegate', 'official'];

/** Five seconds in, the collector is gone for `seconds`. */
const outage = (seconds) => async (workload, collector) => {
  const finished = workload.next();
  await sleep(5000);
  collector.close();
  await sleep(1000 * seconds);
  await collector.open();
  await finished;
};

const CASES = [
  ['The script ends', ['end', 10], ({ ended }) => ended],
  ['`process.exit()`', ['exit', 10], ({ ended }) => ended],
  ['An uncaught exception', ['throw', 10], ({ ended }) => ended],
  ['SIGTERM', ['stay', 10], ({ next, child, ended }) => next().then(() => child.kill('SIGTERM') && ended)],
  ['A synchronous burst', ['stay', 50_000], ({ next }) => next()],
  ['A synchronous burst, then `process.exit()`', ['exit', 50_000], ({ ended }) => ended],
  ['A 60-second outage at 1,000 spans a second', ['stay', 70_000, 1000], outage(60)],
];

function run(line, tracer, args, watch) {
  return withCollector(async (collector) => {
    const workload = startWorkload(line, 'delivery.js', { tracer, collector, args, isPreloaded: true, isQuiet: true });
    try {
      return await watch(workload, collector);
    } finally {
      await workload.kill();
    }
  });
}

module.exports = async ({ lines: [line] }) => {
  const rows = [];
  for (const [title, args, act] of CASES) {
    const arrivals = TRACERS.map((tracer) =>
      run(line, tracer, args, async (workload, collector) => {
        await act(workload, collector);
        await collector.receives(args[1], workload.child.connected ? 12_000 : 200);
        return figure(collector.spans);
      }),
    );
    rows.push([title, figure(args[1]), ...(await Promise.all(arrivals))]);
  }
  const memoryRows = [];
  for (const perSecond of [1000, 10_000, 100_000]) {
    const peak = (tracer, isDead) =>
      run(line, tracer, ['stay', 30 * perSecond, perSecond], async ({ next }, collector) => {
        if (isDead) collector.close();
        return `${figure((await next()).peakMebibytes)} MiB`;
      });
    const live = await peak('tracegate', false);
    const dead = await Promise.all(TRACERS.map((tracer) => peak(tracer, true)));
    memoryRows.push([`${figure(perSecond)} spans a second`, live, ...dead]);
  }
  return [
    table([`Spans that arrive, ${line.label}`, 'Made', 'tracegate', 'Official'], rows),
    table(['Peak memory in 30 seconds', 'tracegate, collector alive', 'tracegate, dead', 'Official, dead'], memoryRows),
  ].join('\n\n');
};
