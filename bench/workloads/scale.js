const { BatchSpanProcessor, OtlpExporter, TracerProvider } = require('tracegate');
const { peakMebibytes } = require('./memory');
const { cpuOf, request } = require('./request');

const { spansPerTrace, libraries, rules, queueDepth } = JSON.parse(process.argv[3]);
const SPANS = 1_000_000;

const provider = new TracerProvider({
  spanProcessors: [new BatchSpanProcessor({ exporter: new OtlpExporter() })],
  disabledLibraries: Array.from({ length: rules }, (_, index) => `other-${index}-*`),
});
const tracers = Array.from({ length: libraries }, (_, index) => provider.getTracer(`library-${index}`, '1.0.0'));

async function run(spans) {
  for (let index = 1; index <= spans / spansPerTrace; index++) {
    request(tracers[0], tracers[index % libraries], index, spansPerTrace - 1);
    if ((index * spansPerTrace) % queueDepth === 0) await provider.forceFlush();
  }
}

(async () => {
  await run(SPANS / 5);
  const micros = await cpuOf(() => run(SPANS));
  await provider.shutdown();
  process.send({
    nanos: (1000 * micros) / SPANS,
    spans: 1.2 * SPANS,
    peakMebibytes: peakMebibytes(),
  });
})();
