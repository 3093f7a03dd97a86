const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { SpanKind } = require('@opentelemetry/api');
const { BatchSpanProcessor, ZipkinExporter } = require('tracegate');
const { SPAN_ID, setUp, tempFolder } = require('../support');
const { startCollector } = require('../support/collector');

const READER = require('node:path').join(__dirname, 'read-zipkin.go');

describe("Zipkin's own decoder (zipkin-go)", () => {
  it('reads our spans, and writes the same JSON from them', async function () {
    this.timeout(180_000);
    const collector = await startCollector();
    const exporter = new ZipkinExporter({ url: collector.origin, localEndpoint: { ipv4: '192.0.2.7', port: 8080 } });
    const { provider, tracer } = setUp({ serviceName: 'shop', spanProcessors: [new BatchSpanProcessor({ exporter })] });
    const options = { name: 'get /cart', url: '/cart', startTime: 1.7e12, attributes: { note: 'é"\n' } };
    const root = tracer.runInRootSpan({ ...options, traceContext: `${SPAN_ID}-${SPAN_ID}-d` }, (span) => span);
    const attributes = { 'network.peer.address': '192.0.2.8', 'network.peer.port': 6379 };
    root
      .createChildSpan({ name: 'get', kind: SpanKind.CLIENT, startTime: 1.7e12 + 250, attributes })
      .addEvent('miss', 1.7e12 + 500)
      .end(1.7e12 + 750);
    root.setStatus({ code: 2, message: 'no stock' }).end(1.7e12 + 1000);
    await provider.forceFlush();
    const env = { ...process.env, GO111MODULE: 'off', GOPATH: '/usr/share/gocode', GOCACHE: tempFolder() };
    const read = JSON.parse(execFileSync('go', ['run', READER], { input: collector.requests[0].body, env }));
    assert.deepEqual(read, collector.spans);
    assert.equal(read.length, 2);
  });
});
