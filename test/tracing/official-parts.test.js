const assert = require('node:assert/strict');
const api = require('@opentelemetry/api');
const { AsyncLocalStorageContextManager } = require('@opentelemetry/context-async-hooks');
const { OTLPTraceExporter: JsonExporter } = require('@opentelemetry/exporter-trace-otlp-http');
const { OTLPTraceExporter: ProtobufExporter } = require('@opentelemetry/exporter-trace-otlp-proto');
const { ZipkinExporter } = require('@opentelemetry/exporter-zipkin');
const { B3Propagator } = require('@opentelemetry/propagator-b3');
const { MeterProvider, MetricReader } = require('@opentelemetry/sdk-metrics');
const official = require('@opentelemetry/sdk-trace');
const tracegate = require('tracegate');
const { SPAN_ID, TRACE_ID, family, setUp, sleep } = require('../support');
const { startCollector } = require('../support/collector');

async function sendTrace(Provider, processor) {
  const provider = new Provider({ spanProcessors: [processor] });
  const tracer = provider.getTracer('lib', '2.0', { attributes: { component: 'cart' } });
  const root = tracer.startSpan('root', { attributes: { n: 1, list: ['a'] } });
  tracer.startSpan('child', {}, api.trace.setSpan(api.ROOT_CONTEXT, root)).addEvent('event').end();
  root.end();
  await provider.shutdown();
}

describe('official parts', () => {
  for (const [label, Provider, Processor, Exporter] of [
    ['batch processor and protobuf exporter', tracegate.TracerProvider, official.BatchSpanProcessor, ProtobufExporter],
    ['simple processor and JSON exporter', tracegate.TracerProvider, official.SimpleSpanProcessor, JsonExporter],
    ['exporter in our processor', tracegate.TracerProvider, tracegate.BatchSpanProcessor, ProtobufExporter],
    ['processor around our exporter', tracegate.TracerProvider, official.BatchSpanProcessor, tracegate.OtlpExporter],
    ['provider around our processor', official.TracerProvider, tracegate.BatchSpanProcessor, tracegate.OtlpExporter],
  ]) {
    it(`work: the ${label}`, async () => {
      const collector = await startCollector();
      await sendTrace(Provider, new Processor({ exporter: new Exporter({ url: collector.url }) }));
      assert.deepEqual(family(collector.spans), ['child < root', 'root']);
      const root = collector.spans.find(({ name }) => name === 'root');
      assert.deepEqual([root.attributes, root.library, root.scope.version], [{ n: 1, list: ['a'] }, 'lib', '2.0']);
      if (Provider === tracegate.TracerProvider) assert.deepEqual(root.scope.attributes, { component: 'cart' });
    });
  }

  it('work: the Zipkin exporter', async () => {
    const collector = await startCollector();
    const exporter = new ZipkinExporter({ url: `${collector.origin}/api/v2/spans` });
    await sendTrace(tracegate.TracerProvider, new official.BatchSpanProcessor({ exporter }));
    const [child, root] = collector.spans;
    assert.deepEqual([child.parentId, child.annotations[0].value, root.tags.n], [root.id, 'event', '1']);
  });

  it('work: samplers, on the provider and in the policy', () => {
    const sampler = new official.ParentBasedSampler({ root: new official.TraceIdRatioBasedSampler(0.5) });
    for (const options of [{ sampler }, { policy: { sampler } }]) {
      const { tracer } = setUp(options);
      for (let index = 0; index < 50; index++) {
        const span = tracer.startSpan('span');
        const { decision } = sampler.shouldSample(api.ROOT_CONTEXT, span.spanContext().traceId);
        assert.equal(span.isRecording(), decision === official.SamplingDecision.RECORD_AND_SAMPLED);
      }
    }
  });

  it('work: a context manager, a propagator and an id generator', async () => {
    const { provider, tracer, spans } = setUp({ idGenerator: new official.RandomIdGenerator() });
    provider.register({ contextManager: new AsyncLocalStorageContextManager(), propagator: new B3Propagator() });
    await tracer.runInRootSpan({ name: 'root', headers: { b3: `${TRACE_ID}-${SPAN_ID}-d` } }, async (root) => {
      await sleep(1);
      api.trace.getTracer('other').startSpan('child').end();
      assert.deepEqual(tracegate.withTraceHeaders(), { b3: `${TRACE_ID}-${root.spanContext().spanId}-d` });
      root.end();
    });
    assert.deepEqual(family(spans()), ['child < root', `root < ${SPAN_ID}`]);
  });

  it('work: a meter provider gets the counters', async () => {
    const reader = new (class extends MetricReader {
      async onForceFlush() {}
      async onShutdown() {}
    })();
    const { provider, tracer } = setUp({
      meterProvider: new MeterProvider({ readers: [reader] }),
      policy: { ignoreUrls: ['/x'] },
    });
    tracer.startSpan('ended').end();
    tracer.startSpan('open');
    tracer.runInRootSpan({ name: 'ignored', url: '/x' }, () => {});
    const collect = async () => (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics;
    const metrics = await collect();
    const valueOf = (name, key, value) =>
      metrics
        .find(({ descriptor }) => descriptor.name === `tracegate.${name}`)
        .dataPoints.find((it) => it.attributes[key] === value).value;
    assert.deepEqual(
      ['started', 'recorded', 'open'].map((name) => valueOf(`library.spans.${name}`, 'library.name', 'app')),
      [3, 2, 1],
    );
    assert.equal(valueOf('processor.spans.exported', 'processor', 0), 1);
    assert.equal(valueOf('processor.spans.dropped', 'cause', 'queueFull'), 0);
    assert.equal(valueOf('policy.roots.refused', 'rule', 'ignoreUrls'), 1);
    await provider.shutdown();
  });
});
