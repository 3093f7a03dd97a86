const assert = require('node:assert/strict');
const { SpanKind, SpanStatusCode } = require('@opentelemetry/api');
const { BatchSpanProcessor, ZipkinExporter } = require('tracegate');
const { SPAN_ID, setUp } = require('../support');
const { startCollector } = require('../support/collector');

async function exported(makeSpans, options, answer) {
  const collector = await startCollector({ answer });
  process.env.OTEL_EXPORTER_ZIPKIN_ENDPOINT = `${collector.origin}/api/v2/spans`;
  const { provider } = setUp({
    serviceName: 'shop',
    spanProcessors: [new BatchSpanProcessor(new ZipkinExporter(options))],
  });
  makeSpans(provider.getTracer('lib', '1.0', { attributes: { part: 'cart' } }));
  await provider.forceFlush();
  for (const { tags } of collector.spans)
    for (const key of Object.keys(tags)) if (key.startsWith('telemetry.')) delete tags[key];
  return collector.spans;
}

describe('ZipkinExporter', () => {
  it('writes every field of a span', async () => {
    let id;
    const [span] = await exported(
      (tracer) => {
        const attributes = { 'server.port': 8080, list: [1, 'a'], ok: true };
        const options = { name: 'GET /cart', kind: SpanKind.SERVER, attributes, startTime: [1.7e9, 1234] };
        tracer.runInRootSpan({ ...options, traceContext: `${SPAN_ID}-${SPAN_ID}-d` }, (root) => {
          id = root.spanContext().spanId;
          root.addEvent('bare', [1.7e9, 2000]).addEvent('cache', { hit: false }, [1.7e9, 3000]);
          root.setStatus({ code: SpanStatusCode.ERROR, message: 'no stock' }).end([1.7e9, 1300]);
        });
      },
      { localEndpoint: { ipv4: '192.0.2.7' } },
    );
    assert.deepEqual(span, {
      ...{ traceId: SPAN_ID, parentId: SPAN_ID, id, kind: 'SERVER', name: 'GET /cart', debug: true },
      ...{ timestamp: 1.7e15 + 1, duration: 1, localEndpoint: { serviceName: 'shop', ipv4: '192.0.2.7', port: 8080 } },
      annotations: [
        { timestamp: 1.7e15 + 2, value: 'bare' },
        { timestamp: 1.7e15 + 3, value: '"cache": {"hit":false}' },
      ],
      tags: {
        ...{
          part: 'cart',
          'server.port': '8080',
          list: '[1,"a"]',
          ok: 'true',
          error: 'no stock',
          'otel.status_code': 'ERROR',
        },
        ...{
          'otel.scope.name': 'lib',
          'otel.scope.version': '1.0',
          'otel.library.name': 'lib',
          'otel.library.version': '1.0',
        },
      },
    });
  });

  it('finds the remote endpoint of clients and producers', async () => {
    const spans = await exported((tracer) => {
      tracer
        .startSpan('a', { kind: SpanKind.CLIENT, remoteService: 'redis', attributes: { 'server.address': 'x' } })
        .end();
      tracer
        .startSpan('b', {
          kind: SpanKind.PRODUCER,
          attributes: { 'network.peer.address': '::1', 'network.peer.port': 5 },
        })
        .end();
      tracer.startSpan('c', { attributes: { 'server.address': 'x', error: false } }).end();
    });
    assert.deepEqual(
      spans.map((it) => it.remoteEndpoint),
      [{ serviceName: 'redis' }, { ipv6: '::1', port: 5 }, undefined],
    );
    assert.deepEqual([spans[2].kind, spans[2].tags.error], [undefined, undefined]);
  });

  it('gives a span for another service that local endpoint, and retries like the OTLP exporter', async () => {
    let requests = 0;
    const make = (tracer) => tracer.span('own', () => tracer.span('other', { service: 'billing' }, () => {}));
    const spans = await exported(
      make,
      { serviceName: 'renamed', compression: 'gzip' },
      (_, reply) => ++requests === 1 && reply.writeHead(503).end(),
    );
    assert.deepEqual([spans.map((it) => it.localEndpoint.serviceName), requests], [['billing', 'renamed'], 2]);
  });
});
