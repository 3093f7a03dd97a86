const { figure, mean, ratio, table } = require('../report');
const { SERVED_HEADING, addedBy, controlNote, servedRow, usualSides } = require('../served');
const { takeTurns } = require('../turns');

const AT_ONE_PERCENT = {
  OTEL_TRACES_SAMPLER: 'parentbased_traceidratio',
  OTEL_TRACES_SAMPLER_ARG: '0.01',
  DD_TRACE_SAMPLE_RATE: '0.01',
};
// At full speed more than the default 100 requests fail in each second.
const KEEPING = {
  TRACEGATE_KEEP_ERRORS: 'true',
  TRACEGATE_KEEP_SLOWER_THAN_MILLIS: '1000',
  TRACEGATE_KEEP_MAX_TRACES_PER_SECOND: '1000',
};

function keepTable({ keep, official }) {
  const [ours, theirs] = [keep, official].map((runs) => runs.map(({ bytes }) => bytes));
  const delivered = (runs) => `${(100 * Math.min(...runs.map((it) => it.failuresDelivered))).toFixed(1)}%`;
  return table(
    ['With 1 request in 200 failing', 'tracegate at 1% with `keep`', 'Official, exporting all', '÷ tracegate'],
    [
      ['Bytes sent a request', figure(mean(ours)), figure(mean(theirs)), ratio(theirs, ours, 0)],
      ['Failures delivered', delivered(keep), delivered(official), ''],
    ],
  );
}

const MEMORY_PARTS = {
  mebibytes: 'The peak',
  idle: 'Before the first request',
  young: 'The young generation',
  old: 'The rest of the heap',
  zones: "V8's compilers, at their peak",
};

function memoryTable(results, tracers) {
  const rows = Object.entries(MEMORY_PARTS).map(([field, title]) => [
    title,
    ...['floor', 'floorWithApi', ...tracers].map((side) =>
      mean(addedBy(results, side, field))
        .toFixed(1)
        .replace('-0.0', '0.0'),
    ),
  ]);
  return table(['MiB added, all sampled', 'Floor', 'Floor with the API', 'tracegate', 'Official', 'dd-trace'], rows);
}

module.exports = async ({ lines: [line], served }) => {
  const sparse = line.tracers.map((tracer) => [`${tracer} at 1%`, { tracer, env: AT_ONE_PERCENT }]);
  const keep = { tracer: 'tracegate', env: { ...AT_ONE_PERCENT, ...KEEPING } };
  const floorWithApi = { tracer: 'floor with API' };
  const sides = { ...usualSides(line), ...Object.fromEntries(sparse), keep, floorWithApi };
  const results = await takeTurns(line, 'http', sides, served);
  const rows = [
    ['CPU a request, all sampled', 'micros', line.tracers],
    ['The same, all at 1%', 'micros', sparse.map(([name]) => name)],
    ['Ours at 1% with `keep`, theirs all sampled', 'micros', line.tracers.with(0, 'keep')],
    ['Peak memory, all sampled', 'mebibytes', line.tracers],
  ].map((row) => servedRow(results, ...row));
  const tables = [table(SERVED_HEADING, rows), keepTable(results), memoryTable(results, line.tracers)];
  return [...tables, controlNote(results)].join('\n\n');
};
