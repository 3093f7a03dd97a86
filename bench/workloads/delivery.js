const { setTimeout: sleep } = require('node:timers/promises');
const { trace } = require('@opentelemetry/api');
const { peakMebibytes } = require('./memory');
const { spanWithTenAttributes } = require('./request');

const [ending, count, perSecond] = [process.argv[3], Number(process.argv[4]), Number(process.argv[5])];
const tracer = trace.getTracer('app');

(async () => {
  const start = performance.now();
  for (let index = 0; index < count; index++) {
    while (perSecond && index > ((performance.now() - start) * perSecond) / 1000) await sleep(5);
    spanWithTenAttributes(tracer, index);
  }
  if (ending === 'exit') process.exit();
  if (ending === 'throw') throw new Error('crash');
  if (ending === 'end') return;
  process.on('message', () => {});
  process.send({ peakMebibytes: peakMebibytes() });
})();
