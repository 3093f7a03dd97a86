const { figure, mean, ratio } = require('./report');

const UNITS = { micros: 'µs', mebibytes: 'MiB' };

exports.SERVED_HEADING = [
  'Added to',
  'Untraced',
  'Floor',
  'tracegate',
  'Official',
  '÷ tracegate',
  'dd-trace',
  '÷ tracegate',
];

/** What a side adds to the untraced servers of the same run. */
exports.addedBy = (results, side, field) =>
  results[side].map((result, run) => result[field] - results.none[run][field]);

exports.servedRow = (results, title, field, [ours, official, datadog]) => {
  const added = (side) => exports.addedBy(results, side, field);
  const cell = (values) => `${figure(mean(values))} ${UNITS[field]}`;
  const versus = (peer) => (results[peer] ? [cell(added(peer)), ratio(added(peer), added(ours))] : ['', '']);
  const untraced = results.none.map((result) => result[field]);
  return [title, cell(untraced), cell(added('floor')), cell(added(ours)), ...versus(official), ...versus(datadog)];
};

const gapBetween = (one, other) => Math.abs(one / other - 1);
const percent = (fraction) => `${(100 * fraction).toFixed(1)}%`;

exports.controlGap = ({ untraced, control }) =>
  gapBetween(...[control, untraced].map((runs) => mean(runs.map(({ micros }) => micros))));

exports.controlNote = (results) => {
  const gaps = results.control.map(({ micros }, run) => gapBetween(micros, results.untraced[run].micros));
  const overAll = `${percent(exports.controlGap(results))} over ${gaps.length} runs`;
  return `The two untraced servers differed by ${overAll}, and by at most ${percent(Math.max(...gaps))} in one.`;
};

/** The sides that every comparison has. */
exports.usualSides = (line) => ({
  floor: { tracer: 'floor' },
  ...Object.fromEntries(line.tracers.map((tracer) => [tracer, { tracer, isWhole: tracer === 'tracegate' }])),
});
