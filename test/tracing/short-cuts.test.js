const assert = require('node:assert/strict');
const { createHash } = require('node:crypto');
const http = require('node:http');
const api = require('@opentelemetry/api');
const fc = require('fast-check');
const { SPAN_ID, TRACE_ID, listen, setUp, warnings } = require('../support');
const { instrument, raw } = require('../support/traffic');

/** No start that names a service takes a short cut, and this name is then ignored, with a warning. */
const THE_WHOLE_WAY = { service: '' };

function repeatableIds() {
  const counts = { 16: 0, 32: 0 };
  const id = (length) => createHash('sha256').update(`${length} ${counts[length]++}`).digest('hex').slice(0, length);
  return { generateTraceId: () => id(32), generateSpanId: () => id(16), randomTraceIds: true };
}

const start = fc.record({
  library: fc.constantFrom('web', 'db', 'orm'),
  parent: fc.oneof(fc.constantFrom('none', 'none', 'sampled caller', 'unsampled caller'), fc.nat(), fc.nat()),
  fails: fc.boolean(),
  options: fc.record(
    {
      kind: fc.constantFrom(0, 1, 2, 4, 9),
      root: fc.boolean(),
      attributes: fc.dictionary(fc.constantFrom('a', 'url.path'), fc.string(), { noNullPrototype: true }),
      links: fc.constant([{ context: { traceId: TRACE_ID, spanId: SPAN_ID, traceFlags: 1 } }]),
      remoteService: fc.constant('stock'),
    },
    { requiredKeys: [] },
  ),
});
const program = fc.record({
  sampleRatio: fc.constantFrom(0, 0.5, 1),
  keep: fc.constantFrom(false, { errors: true }),
  maxSpansPerTrace: fc.constantFrom(2, 1000),
  disabledLibraries: fc.subarray(['web', 'orm']),
  starts: fc.array(start, { maxLength: 30, size: 'max' }),
});

function contextOf(parent, earlier) {
  if (typeof parent === 'number' && earlier.length > 0) {
    return api.trace.setSpan(api.ROOT_CONTEXT, earlier[parent % earlier.length]);
  }
  if (!String(parent).endsWith('caller')) return api.ROOT_CONTEXT;
  const traceFlags = parent === 'sampled caller' ? 1 : 0;
  return api.trace.setSpanContext(api.ROOT_CONTEXT, { traceId: TRACE_ID, spanId: SPAN_ID, traceFlags, isRemote: true });
}

function play({ sampleRatio, keep, starts, ...settings }, extra = {}) {
  const { provider, spans } = setUp({ ...settings, policy: { sampleRatio, keep }, idGenerator: repeatableIds() });
  const started = [];
  for (const [index, { library, parent, options }] of starts.entries()) {
    const context = contextOf(parent, started);
    const given = { ...options, ...extra, startTime: 1.7e12 };
    started.push(provider.getTracer(library).startSpan(`span ${index}`, given, context));
  }
  for (const [index, { fails }] of starts.entries())
    if (fails) started[index].setStatus({ code: api.SpanStatusCode.ERROR });
  for (const span of started.toReversed()) span.end(1.7e12 + 5);
  return {
    started: started.map((span) => [span.type, span.kind, span.spanContext()]),
    exported: spans().map((span) => span.toJSON()),
    stats: provider.policyStats(),
    counts: provider.libraries.list().map((it) => [it.name, it.recorded, it.suppressed, it.unsampled, it.open]),
    warnings: warnings.splice(0).filter((warning) => !/went over maxSpansPerTrace|service is/.test(warning)),
  };
}

describe('the short cuts to a new span', () => {
  it('give the spans, ids and counts that the whole way gives', () => {
    const seen = { ROOT: 0, CHILD: 0, UNTRACED: 0 };
    fc.assert(
      fc.property(program, (it) => {
        const expected = play(it, THE_WHOLE_WAY);
        assert.deepEqual(play(it), expected);
        for (const [type] of expected.started) seen[type]++;
      }),
    );
    assert.ok(Math.min(...Object.values(seen)) > 50, JSON.stringify(seen));
  });

  it('give way to a policy that is changed live', () => {
    const { provider, tracer, names } = setUp();
    const request = (path) => tracer.startSpan(path, { kind: api.SpanKind.SERVER, attributes: { 'url.path': path } });
    request('/before').end();
    provider.setPolicy({ ignoreUrls: ['/healthz'] });
    for (const path of ['/healthz', '/after']) request(path).end();
    assert.deepEqual(names(), ['/before', '/after']);
  });

  it('put the correlation id on a root', async () => {
    const { servers } = instrument({ correlationHeader: 'x-request-id' });
    const port = await listen(http.createServer((_, response) => response.end()));
    await raw(port, 'GET / HTTP/1.0\r\nx-request-id: a\r\n\r\n');
    assert.equal(servers()[0].attributes['correlation.id'], 'a');
  });

  it('leave ordinary objects as the attributes and the context', () => {
    const span = setUp().tracer.startSpan('span').setAttribute('a', 1);
    const { traceId, spanId } = span.spanContext();
    assert.deepEqual(span.attributes, { a: 1 });
    assert.deepEqual(span.spanContext(), { traceId, spanId, traceFlags: 1, traceState: undefined });
    assert.deepEqual([span.attributes.constructor, span.spanContext().constructor], [Object, Object]);
  });
});
