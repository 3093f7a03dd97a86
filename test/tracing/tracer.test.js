const assert = require('node:assert/strict');
const { EventEmitter } = require('node:events');
const api = require('@opentelemetry/api');
const { NOT_SAMPLED, SAMPLED, SPAN_ID, TRACE_ID, assertWarnings, family, setUp, sleep } = require('../support');

const DECIMAL_ID = BigInt(`0x${SPAN_ID}`).toString();

describe('a tracer', () => {
  for (const isRegistered of [false, true]) {
    it(`mixes both styles in one trace across await, ${isRegistered ? '' : 'not '}registered`, async () => {
      const { provider, tracer, spans } = setUp();
      if (isRegistered) provider.register();
      const result = await tracer.runInRootSpan({ name: 'root' }, async (root) => {
        await sleep(1);
        await tracer.span('span', async () => {
          await sleep(1);
          tracer.startActiveSpan('active', (active) => {
            tracer.createChildSpan({ name: 'child' }).endSpan();
            root.createChildSpan({ name: 'of root' }).endSpan();
            assert.equal(tracer.getCurrentRootSpan(), root);
            assert.deepEqual([root.type, active.type], ['ROOT', 'CHILD']);
            active.end();
          });
        });
        root.endSpan();
        return 42;
      });
      assert.equal(result, 42);
      assert.deepEqual(family(spans()), ['active < span', 'child < active', 'of root < root', 'root', 'span < root']);
    });
  }

  describe('runInRootSpan', () => {
    for (const [form, options] of Object.entries({
      traceparent: { traceContext: SAMPLED },
      'x-cloud-trace-context': { traceContext: `${TRACE_ID}/${DECIMAL_ID};o=1` },
      b3: { traceContext: `${TRACE_ID}-${SPAN_ID}-1` },
      'an object with a hex id': { traceContext: { traceId: TRACE_ID, spanId: SPAN_ID, options: 1 } },
      'an object with a decimal id': { traceContext: { traceId: TRACE_ID, spanId: DECIMAL_ID } },
      headers: { headers: { TraceParent: SAMPLED } },
      Headers: { headers: new Headers({ traceparent: SAMPLED }) },
      'headers as bytes': { headers: { traceparent: Buffer.from(SAMPLED) } },
    })) {
      it(`continues a trace from ${form}`, () => {
        const root = setUp().tracer.runInRootSpan({ name: 'root', ...options }, (span) => span);
        assert.deepEqual(root.parentSpanContext, { traceId: TRACE_ID, spanId: SPAN_ID, traceFlags: 1, isRemote: true });
        assert.deepEqual(root.getTraceContext(), { traceId: TRACE_ID, spanId: root.spanContext().spanId, options: 1 });
      });
    }

    it('is a server span if it has a URL or method, and keeps the query out of its attributes', () => {
      const start = (options) => setUp().tracer.runInRootSpan({ name: 'root', ...options }, (span) => span);
      const served = start({ url: 'http://user:pw@shop/cart?token=1', method: 'GET' });
      assert.deepEqual(served.attributes, { 'http.request.method': 'GET', 'url.path': '/cart' });
      const kinds = [served, start(), start({ url: '/', kind: api.SpanKind.CONSUMER })].map(({ kind }) => kind);
      assert.deepEqual(kinds, [api.SpanKind.SERVER, api.SpanKind.INTERNAL, api.SpanKind.CONSUMER]);
    });

    it('is uncorrelated inside an open root, warns once, and leaves the trace whole', () => {
      const { tracer, spans } = setUp();
      tracer.span('outer', () => {
        for (const name of ['a', 'b']) {
          tracer.runInRootSpan({ name: 'nested' }, (nested) => {
            assert.equal(nested.type, tracer.spanTypes.UNCORRELATED);
            tracer.createChildSpan({ name }).endSpan();
            nested.endSpan();
          });
        }
      });
      assert.deepEqual(family(spans()), ['a < outer', 'b < outer', 'outer']);
      assertWarnings(/runInRootSpan\('nested'\) inside a root span that is still open/);
    });

    it('starts a new trace once the earlier root has ended, traced or not', () => {
      const { tracer } = setUp();
      for (const traceContext of [SAMPLED, NOT_SAMPLED]) {
        tracer.runInRootSpan({ name: 'first', traceContext }, (first) => {
          first.endSpan();
          const second = tracer.runInRootSpan({ name: 'second' }, (span) => span);
          assert.deepEqual([second.type, second.parentSpanContext], ['ROOT', undefined]);
        });
      }
    });

    it('gives untraced spans with ids of their own beneath a refused root', () => {
      const { tracer, spans } = setUp();
      tracer.runInRootSpan({ name: 'root', traceContext: NOT_SAMPLED }, (root) => {
        const all = [root, tracer.createChildSpan({ name: 'a' }), tracer.startSpan('b')];
        assert.deepEqual(
          all.map(({ type }) => type),
          ['UNTRACED', 'UNTRACED', 'UNTRACED'],
        );
        assert.equal(new Set(all.map((span) => span.spanContext().spanId)).size, 3);
        assert.equal(
          tracer.runInRootSpan({ name: 'nested' }, ({ type }) => type),
          'UNTRACED',
        );
        assert.equal(tracer.getTraceString(), `00-${TRACE_ID}-${root.spanContext().spanId}-00`);
        assert.deepEqual([tracer.getCurrentContextId(), tracer.isRealSpan(root)], [TRACE_ID, false]);
        all.forEach((span) => span.end());
      });
      assert.deepEqual(spans(), []);
      assertWarnings();
    });
  });

  it('has no root, context or child outside a trace', () => {
    const { tracer } = setUp();
    const orphans = [tracer.createChildSpan({ name: 'lost' }), tracer.createChildSpan(), tracer.getCurrentRootSpan()];
    for (const span of orphans) assert.deepEqual([span.type, span.getTraceContext()], ['UNCORRELATED', null]);
    assert.deepEqual([tracer.getCurrentContextId(), tracer.getTraceString()], [null, '']);
    assertWarnings(/createChildSpan\('lost'\) with no root span active/);
  });

  describe('span', () => {
    it('records and rethrows errors, thrown or rejected', async () => {
      const { tracer, spans } = setUp();
      const error = new RangeError('no stock');
      assert.throws(
        () =>
          tracer.span('sync', () => {
            throw error;
          }),
        (thrown) => thrown === error,
      );
      await assert.rejects(
        tracer.span('async', { attributes: { a: 1 } }, () => Promise.reject(error)),
        error,
      );
      assert.equal(spans().length, 2);
      for (const { status, events } of spans()) {
        assert.deepEqual(status, { code: api.SpanStatusCode.ERROR, message: 'RangeError: no stock' });
        assert.equal(events[0].attributes['exception.stacktrace'], error.stack);
      }
    });

    it('ends when the promise settles, and keeps what was attached to it', async () => {
      const { tracer, names } = setUp();
      const promise = tracer.span('slow', () => Object.assign(sleep(2, 'done'), { cancel: 'kept' }));
      assert.deepEqual([names(), promise.cancel], [[], 'kept']);
      assert.deepEqual([await promise, names()], ['done', ['slow']]);
    });

    it('does not start a lazy thenable', () => {
      const query = { then: () => assert.fail('started') };
      assert.equal(
        setUp().tracer.span('build', () => query),
        query,
      );
    });
  });

  it("takes the agent's labels and end time", () => {
    const { tracer } = setUp();
    const span = tracer.startSpan('span', { startTime: new Date(1.7e12) });
    span.addLabel(tracer.labels.HTTP_RESPONSE_CODE_LABEL_KEY, 200);
    span.addLabel('cart', { items: [1] });
    span.endSpan(new Date(1.7e12 + 1500));
    assert.deepEqual(span.attributes, { 'http.response.status_code': 200, cart: '{ items: [ 1 ] }' });
    assert.deepEqual(span.duration, [1, 5e8]);
  });

  it('binds functions and emitters to the current span', () => {
    const { tracer } = setUp();
    const emitter = new EventEmitter();
    const seen = [];
    const note = () => seen.push(tracer.getCurrentRootSpan().name);
    const wrapped = tracer.span('root', () => (tracer.wrapEmitter(emitter), tracer.wrap(note)));
    emitter.on('event', note).emit('event');
    wrapped();
    note();
    assert.deepEqual(seen, ['root', 'root', undefined]);
  });

  it('answers a trace header in the form that came', () => {
    const { tracer } = setUp();
    for (const [incoming, traced, untraced] of [
      [SAMPLED, SAMPLED, NOT_SAMPLED],
      [NOT_SAMPLED, NOT_SAMPLED, NOT_SAMPLED],
      [`${TRACE_ID}/7;o=1`, `${TRACE_ID}/7;o=1`, `${TRACE_ID}/7;o=0`],
      [`${TRACE_ID}-${SPAN_ID}`, `${TRACE_ID}-${SPAN_ID}-1`, `${TRACE_ID}-${SPAN_ID}-0`],
      [1, 1, 0].map((options) => ({ traceId: TRACE_ID, spanId: '7', options })),
      [undefined, '', ''],
      ['garbage\r\n', '', ''],
    ]) {
      assert.deepEqual(
        [true, false].map((it) => tracer.getResponseTraceContext(incoming, it)),
        [traced, untraced],
      );
    }
  });
});
