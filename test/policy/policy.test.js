const assert = require('node:assert/strict');
const { inspect } = require('node:util');
const api = require('@opentelemetry/api');
const official = require('@opentelemetry/sdk-trace');
const fc = require('fast-check');
const sinon = require('sinon');
const tracegate = require('tracegate');
const { NOT_SAMPLED, SAMPLED, SPAN_ID, TRACE_ID, assertWarnings, setUp } = require('../support');

const { InMemorySpanExporter, SimpleSpanProcessor, TracerProvider, createTracePolicy } = tracegate;
const rootOf = (tracer, options) => tracer.runInRootSpan({ name: 'root', ...options }, (span) => span);
const traces = (policy, options) => rootOf(setUp({ policy }).tracer, options).isRecording();
const countTraced = (tracer, times, options) =>
  Array.from({ length: times }).filter(() => rootOf(tracer, options).isRecording()).length;

describe('the trace policy', () => {
  for (const [rule, url, isIgnored] of [
    ['/healthz', '/healthz', true],
    ['/healthz', '/healthz?full=1#x', true],
    ['/healthz', 'https://shop:8443/healthz', true],
    ['/healthz', '/healthz/deep', false],
    ['/healthz', '/cart?next=/healthz', false],
    ['/', 'http://shop?x', true],
    ['/', '/cart', false],
    ['/static/*.js', '/static/a/b.js', true],
    ['/a.c', '/abc', false],
    ['/état', '/%C3%A9tat', true],
    ['/e\u0301tat', '/%C3%A9tat', true],
    [/probe=1/g, '/cart?probe=1', true],
    [/shop/, 'http://shop/cart', false],
  ]) {
    it(`${isIgnored ? 'ignores' : 'traces'} ${url} under ${inspect(rule)}`, () => {
      assert.equal(
        countTraced(setUp({ policy: { ignoreUrls: [rule] } }).tracer, 2, { url, traceContext: SAMPLED }),
        isIgnored ? 0 : 2,
      );
    });
  }

  it('reads URL and method from current and legacy attributes, except of a client or producer', () => {
    const { tracer } = setUp({ policy: { ignoreUrls: [/^\/x\?y$/], ignoreMethods: ['options'] } });
    for (const attributes of [
      { 'url.path': '/x', 'url.query': 'y' },
      { 'url.full': 'http://h/x?y' },
      { 'http.target': '/x?y' },
      { 'http.url': 'http://h/x?y' },
      { 'http.request.method': 'OPTIONS' },
      { 'http.method': 'Options' },
    ]) {
      const byKind = [0, 1, 2, 3, 4].map((kind) => tracer.startSpan('root', { kind, attributes }).isRecording());
      assert.deepEqual(byKind, [false, false, true, true, false]);
      assert.ok(tracer.span('parent', () => tracer.startSpan('child', { attributes }).isRecording()));
    }
  });

  for (const [contextHeaderBehavior, expected] of Object.entries({
    follow: ['trace', 'no', 'sample'],
    'end-to-end': ['trace', 'sample', 'sample'],
    capped: ['sample', 'no', 'sample'],
    default: ['sample', 'no', 'sample'],
    require: ['sample', 'no', 'no'],
    ignore: ['sample', 'sample', 'sample'],
    restart: ['sample', 'sample', 'sample'],
  })) {
    it(`follows the header rule '${contextHeaderBehavior}'`, () => {
      const actions = [SAMPLED, NOT_SAMPLED, undefined].map((traceContext) => {
        const [atNone, atAll] = [0, 1].map((sampleRatio) =>
          traces({ contextHeaderBehavior, sampleRatio }, { traceContext }),
        );
        return atNone ? 'trace' : atAll ? 'sample' : 'no';
      });
      assert.deepEqual(actions, expected);
    });
  }

  it("keeps the caller's ids under 'ignore', and only links to them under 'restart'", () => {
    const headers = { traceparent: NOT_SAMPLED, tracestate: 'a=1' };
    const under = (policy) => rootOf(setUp({ policy }).tracer, { headers });
    const kept = under({ contextHeaderBehavior: 'ignore' });
    assert.deepEqual(
      [kept.spanContext().traceId, kept.spanContext().traceFlags, kept.parentSpanContext.spanId],
      [TRACE_ID, 1, SPAN_ID],
    );
    const restarted = under({ contextHeaderBehavior: 'restart' });
    assert.deepEqual([restarted.parentSpanContext, restarted.links[0].context.spanId], [undefined, SPAN_ID]);
    for (const span of [restarted, under({ contextHeaderBehavior: 'restart', sampleRatio: 0 })]) {
      assert.notEqual(span.spanContext().traceId, TRACE_ID);
      assert.equal(span.spanContext().traceState, undefined);
    }
  });

  it('takes B3 decisions without ids, and ids without a decision', () => {
    assert.deepEqual(
      [traces({}, { traceContext: '0' }), traces({ sampleRatio: 0 }, { traceContext: '1' })],
      [false, true],
    );
    const traceContext = `${TRACE_ID}-${SPAN_ID}`;
    assert.deepEqual(
      [0, 1].map((sampleRatio) => traces({ sampleRatio }, { traceContext })),
      [false, true],
    );
    assert.equal(traces(createTracePolicy(), { traceContext: '0' }), false);
    assert.equal(
      traces({ shouldTrace: (details) => createTracePolicy().shouldTrace(details) }, { traceContext: '0' }),
      false,
    );
  });

  it('samples the same trace ids as the official ratio sampler, alone or inside your own policy', () => {
    const traceId = fc
      .uint8Array({ minLength: 16, maxLength: 16 })
      .map((bytes) => Buffer.from(bytes.with(0, bytes[0] | 1)).toString('hex'));
    fc.assert(
      fc.property(traceId, fc.nat(100), (id, percent) => {
        const sampleRatio = percent / 100;
        const expected =
          new official.TraceIdRatioBasedSampler(sampleRatio).shouldSample(api.ROOT_CONTEXT, id).decision === 2;
        const idGenerator = { generateTraceId: () => id, generateSpanId: () => SPAN_ID };
        for (const policy of [
          { sampleRatio },
          { shouldTrace: (it) => createTracePolicy({ sampleRatio }).shouldTrace(it) },
        ]) {
          assert.equal(
            new TracerProvider({ policy, idGenerator }).getTracer('a').startSpan('root').isRecording(),
            expected,
          );
        }
      }),
    );
  });

  it('caps traces a second, and spends none of that on refused requests or explanations', () => {
    const clock = sinon.useFakeTimers({ now: Date.now(), toFake: ['Date'] });
    const policy = { maxTracesPerSecond: 3, ignoreUrls: ['/x'], sampler: ({ url }) => url !== '/y' };
    const { provider, tracer } = setUp({ policy });
    for (const url of ['/x', '/y']) assert.equal(countTraced(tracer, 10, { url }), 0);
    for (let index = 0; index < 10; index++) assert.equal(provider.explain({ url: '/' }).traced, true);
    assert.equal(countTraced(tracer, 10), 3);
    assert.equal(provider.explain({ url: '/' }).rule, 'maxTracesPerSecond');
    clock.tick(1000);
    assert.equal(countTraced(tracer, 10), 3);
    const { traced, refused } = provider.policyStats();
    assert.deepEqual([traced, refused.ignoreUrls, refused.sampler, refused.maxTracesPerSecond], [6, 10, 10, 14]);
  });

  it('takes rates of zero and below one a second', () => {
    const clock = sinon.useFakeTimers({ now: Date.now(), toFake: ['Date'] });
    const { tracer } = setUp({ policy: { maxTracesPerSecond: 0.1 } });
    assert.equal(Array.from({ length: 30 }).filter(() => (clock.tick(1000), rootOf(tracer).isRecording())).length, 3);
    assert.equal(traces({ maxTracesPerSecond: 0 }), false);
  });

  it('asks your own policy once for each local trace, with the details', () => {
    sinon.useFakeTimers({ now: 1.7e12, toFake: ['Date'] });
    const shouldTrace = sinon.stub().returns(true);
    const { tracer, spans } = setUp({ policy: { shouldTrace } });
    const options = { name: 'root', url: '/a?b', method: 'GET', attributes: { c: 1 } };
    tracer.runInRootSpan({ ...options, traceContext: NOT_SAMPLED }, () => tracer.span('child', () => {}));
    const traceContext = { traceId: TRACE_ID, spanId: SPAN_ID, options: 0 };
    assert.deepEqual(shouldTrace.args, [
      [{ ...options, timestamp: 1.7e12, traceContext, library: { name: 'app', version: '1.0.0' } }],
    ]);
    assert.equal(spans().length, 1);
  });

  for (const [how, shouldTrace] of [
    ['throws', sinon.stub().throws(new Error('bad'))],
    ['is async', async () => true],
  ]) {
    it(`does not trace when a policy ${how}, and warns once`, () => {
      assert.equal(countTraced(setUp({ policy: { shouldTrace } }).tracer, 3), 0);
      assertWarnings(/counts as "do not trace"/);
    });
  }

  it("asks the provider's sampler for every span, except beneath an ignored root", () => {
    const sampler = { shouldSample: sinon.spy((_context, _id, name) => ({ decision: name === 'kept' ? 2 : 0 })) };
    const { tracer, names } = setUp({ sampler, policy: { ignoreUrls: ['/x'] } });
    for (const url of ['/x', '/y']) tracer.runInRootSpan({ name: 'dropped', url }, () => tracer.span('kept', () => {}));
    assert.deepEqual([sampler.shouldSample.callCount, names()], [2, ['kept']]);
  });

  it('changes live, but not for a trace under way or to a wrong policy', () => {
    const { provider, tracer, names } = setUp();
    tracer.span('root', () => (provider.setPolicy({ sampleRatio: 0 }), tracer.span('child', () => {})));
    assert.equal(provider.setPolicy({ sampleRatio: 'all' }), false);
    tracer.span('next', () => {});
    assert.deepEqual(names(), ['child', 'root']);
    assertWarnings(/setPolicy changed nothing: policy\.sampleRatio is 'all'/);
  });

  it('explains each decision', () => {
    const { provider } = setUp({ policy: { ignoreUrls: ['/health*'], ignoreMethods: ['HEAD'], sampleRatio: 0.25 } });
    const requests = [
      { url: '/healthz' },
      { method: 'head' },
      { headers: { Traceparent: NOT_SAMPLED } },
      { url: '/cart' },
    ];
    assert.deepEqual(
      requests.map((request) => Object.values(provider.explain(request))),
      [
        [false, 'ignoreUrls', "the URL matches '/health*' in ignoreUrls"],
        [false, 'ignoreMethods', 'HEAD is in ignoreMethods'],
        [false, 'contextHeaderBehavior', "the caller did not sample this trace, and contextHeaderBehavior is 'follow'"],
        [true, 'sampleRatio', '25% of such requests are traced, by their trace id'],
      ],
    );
  });

  it("does not let an explanation spend a built-in policy's budget inside your own", () => {
    const inner = createTracePolicy({ maxTracesPerSecond: 1 });
    const { provider, tracer } = setUp({ policy: { shouldTrace: (details) => inner.shouldTrace(details) } });
    assert.deepEqual([provider.explain({}).traced, rootOf(tracer).isRecording()], [true, true]);
  });
});

describe("a processor's policy", () => {
  const backend = (policy) => {
    const exporter = new InMemorySpanExporter();
    return {
      processor: new SimpleSpanProcessor(exporter, { policy }),
      names: () => exporter.getFinishedSpans().map(({ name }) => name),
    };
  };
  const request = (tracer, path) => {
    const root = tracer.startSpan(path, { attributes: { 'url.path': path } });
    tracer.startSpan(`${path} child`, {}, api.trace.setSpan(api.ROOT_CONTEXT, root)).end();
    root.end();
    return root;
  };

  it('feeds each backend whole traces, and records none that all refuse', () => {
    const [first, second] = [
      backend({ ignoreUrls: ['/a', '/none'] }),
      backend({ shouldTrace: ({ url }) => url === '/a' }),
    ];
    const provider = new TracerProvider({ spanProcessors: [first.processor, second.processor] });
    const flags = ['/a', '/b', '/none'].map(
      (path) => request(provider.getTracer('app'), path).spanContext().traceFlags & 1,
    );
    assert.deepEqual(
      [first.names(), second.names(), flags],
      [
        ['/b child', '/b'],
        ['/a child', '/a'],
        [1, 1, 0],
      ],
    );
    assert.equal(provider.explain({ url: '/none' }).rule, 'processors');
  });

  it("has the provider's header rule unless it sets its own", () => {
    const [inheriting, following] = [backend({}), backend({ contextHeaderBehavior: 'follow' })];
    const { tracer } = setUp({
      policy: { contextHeaderBehavior: 'ignore' },
      spanProcessors: [inheriting.processor, following.processor],
    });
    rootOf(tracer, { traceContext: NOT_SAMPLED }).end();
    assert.deepEqual([inheriting.names(), following.names()], [['root'], []]);
  });

  it('works inside another processor, and under the official provider', () => {
    for (const Provider of [TracerProvider, official.TracerProvider]) {
      const { processor, names } = backend({ ignoreUrls: ['/a'] });
      const methods = ['onStart', 'onEnd', 'forceFlush', 'shutdown'].map((name) => [
        name,
        processor[name].bind(processor),
      ]);
      const tracer = new Provider({ spanProcessors: [Object.fromEntries(methods)] }).getTracer('app');
      for (const path of ['/a', '/b']) request(tracer, path);
      assert.deepEqual(names(), ['/b child', '/b']);
    }
  });
});
