const assert = require('node:assert/strict');
const api = require('@opentelemetry/api');
const officialCore = require('@opentelemetry/core');
const officialB3 = require('@opentelemetry/propagator-b3');
const fc = require('fast-check');
const tracegate = require('tracegate');
const { SAMPLED, SPAN_ID, TRACE_ID, assertWarnings, setUp } = require('../support');

const w3c = new tracegate.W3CTraceContextPropagator();
const b3 = new tracegate.B3Propagator();
const b3multi = new tracegate.B3MultiPropagator();
const cloud = new tracegate.CloudTracePropagator();
const [NO_TRACE, NO_SPAN] = [api.INVALID_TRACEID, api.INVALID_SPANID];

const extract = (propagator, headers) => propagator.extract(api.ROOT_CONTEXT, headers, api.defaultTextMapGetter);
const callerIn = (propagator, headers) => api.trace.getSpanContext(extract(propagator, headers));
const summary = (context) => context && [context.traceId, context.spanId, context.traceFlags];

function inject(propagator, context) {
  const headers = {};
  propagator.inject(context, headers, api.defaultTextMapSetter);
  return headers;
}

/** The headers that a service sends on after it gets these. */
function relay(propagator, headers, options) {
  const context = extract(propagator, headers);
  const { tracer } = setUp(options);
  const root = tracer.startSpan('server', {}, context);
  const client = tracer.startSpan('client', {}, api.trace.setSpan(context, root));
  const sent = Object.entries(inject(propagator, api.trace.setSpan(context, client)));
  return Object.fromEntries(sent.map(([name, value]) => [name, value.replace(client.spanContext().spanId, 'NEW')]));
}

describe('propagators', () => {
  const hex = (length) =>
    fc.bigInt({ min: 1n, max: 16n ** BigInt(length) - 1n }).map((id) => id.toString(16).padStart(length, '0'));
  const spanContext = fc.record({
    traceId: fc.oneof(
      hex(32),
      hex(16).map((id) => NO_SPAN + id),
    ),
    spanId: hex(16),
    traceFlags: fc.nat(1),
  });

  for (const [name, propagator, peer] of [
    ['W3C', w3c, new officialCore.W3CTraceContextPropagator()],
    ['B3', b3, new officialB3.B3Propagator()],
    ['B3 multi', b3multi, new officialB3.B3Propagator({ injectEncoding: officialB3.B3InjectEncoding.MULTI_HEADER })],
    ['Cloud Trace', cloud, cloud],
  ]) {
    it(`${name} round-trips, with itself and with its peer`, () => {
      fc.assert(
        fc.property(spanContext, (sent) => {
          const context = api.trace.setSpanContext(api.ROOT_CONTEXT, sent);
          for (const [writer, reader] of [
            [propagator, propagator],
            [propagator, peer],
            [peer, propagator],
          ]) {
            assert.deepEqual(summary(callerIn(reader, inject(writer, context))), summary(sent));
          }
          assert.deepEqual(inject(propagator, officialCore.suppressTracing(context)), {});
        }),
      );
    });

    it(`${name} makes a valid span and clean headers from any garbage`, () => {
      const damage = fc.oneof(
        fc.string({ unit: 'binary', maxLength: 4 }),
        fc.constantFrom('-', ',', '\r\n', '0', ';o=', '/', ' '.repeat(100_000)),
      );
      fc.assert(
        fc.property(
          spanContext,
          fc.nat(),
          fc.nat(60),
          fc.nat(3),
          damage,
          fc.anything(),
          (sent, which, at, cut, text, anything) => {
            const headers = inject(
              propagator,
              api.trace.setSpanContext(api.ROOT_CONTEXT, { ...sent, traceState: api.createTraceState('a=1,b=2') }),
            );
            const field = Object.keys(headers)[which % Object.keys(headers).length];
            for (const value of [headers[field].slice(0, at) + text + headers[field].slice(at + cut), anything]) {
              const context = extract(propagator, { ...headers, [field]: value });
              const span = setUp().tracer.startSpan('span', {}, context);
              assert.ok(api.isSpanContextValid(span.spanContext()));
              for (const out of Object.values(inject(propagator, api.trace.setSpan(context, span))))
                assert.match(out, /^[ -~]{1,2048}$/);
            }
          },
        ),
      );
      assertWarnings();
    });
  }

  describe('traceparent', () => {
    const ids = `${TRACE_ID}-${SPAN_ID}`;
    for (const [traceparent, flags] of [
      [` \t00-${ids}-01\t `, 1],
      [`00-${ids}-02`, 2],
      [`00-${ids}-ff`, 3],
      [`cc-${ids}-01`, 1],
      [`cc-${ids}-01-what-the-future-holds`, 1],
      [[SAMPLED], 1],
      ...[
        `ff-${ids}-01`,
        `00-${ids}-01-more`,
        `00-${ids}-01.`,
        `cc-${ids}-01.more`,
        `00-${ids}-1`,
        `00-${ids}-001`,
      ].map((it) => [it]),
      ...[`0-${ids}-01`, `000-${ids}-01`, `.0-${ids}-01`, `00-${ids}-.1`, `00-${ids}0-01`, `00-0${ids}-01`].map(
        (it) => [it],
      ),
      ...[`00-${NO_TRACE}-${SPAN_ID}-01`, `00-${TRACE_ID}-${NO_SPAN}-01`, SAMPLED.toUpperCase(), `${SAMPLED}\n`].map(
        (it) => [it],
      ),
      ...[[SAMPLED, SAMPLED], `${SAMPLED}, ${SAMPLED}`, `cc-${ids}-01-x, ${SAMPLED}`, ''].map((it) => [it]),
    ]) {
      it(`${flags ? 'takes' : 'refuses'} ${JSON.stringify(traceparent)}`, () => {
        assert.deepEqual(
          summary(callerIn(w3c, { traceparent, tracestate: 'a=1' })),
          flags && [TRACE_ID, SPAN_ID, flags],
        );
      });
    }

    it('carries the random flag unchanged, sampled or not', () => {
      for (const flags of ['00', '01', '02', '03']) {
        assert.deepEqual(relay(w3c, { traceparent: `00-${ids}-${flags}` }), {
          traceparent: `00-${TRACE_ID}-NEW-${flags}`,
        });
      }
    });
  });

  describe('tracestate', () => {
    const members = (count, value = '1') => Array.from({ length: count }, (_, index) => `k${index}=${value}`).join();
    const longest = `${'k'.repeat(256)}=${'v'.repeat(256)}`;
    for (const [tracestate, sent] of [
      ['a=1 \t, ,\tb= 2 ', 'a=1,b= 2'],
      [['a=1', '', 'b=2'], 'a=1,b=2'],
      ['a=1,a=2', 'a=1'],
      ...['foo@=1,a@@b=2,0_-*/=~', members(32), longest].map((it) => [it, it]),
      ...['a=1,@foo=2', 'a=1,B=2', 'a=1,b.c=2', 'a=1,b =2', 'a=1,b=', 'a=1,b=c=d', 'a=1,b', 'a=é', ''].map((it) => [
        it,
      ]),
      ...[members(33), `k${longest}`, `${longest}v`].map((it) => [it]),
      [`${members(9, 'v'.repeat(250))},short=1`, `${members(8, 'v'.repeat(250))},short=1`],
    ]) {
      it(`${sent ? 'passes on' : 'drops'} ${JSON.stringify(tracestate).slice(0, 40)} (${tracestate.length})`, () => {
        assert.equal(relay(w3c, { traceparent: SAMPLED, tracestate }).tracestate, sent);
      });
    }

    it('moves a changed key to the front, evicts the last, and refuses a bad member', () => {
      const { traceState } = callerIn(w3c, { traceparent: SAMPLED, tracestate: members(32) });
      assert.match(traceState.set('k5', 'x').unset('k0').serialize(), /^k5=x,k1=1,.*k4=1,k6=1,/);
      assert.equal(traceState.set('new', 'x').serialize(), `new=x,${members(31)}`);
      assert.equal(traceState.set('k0', 'a,b'), traceState);
      assertWarnings(/not a valid tracestate member/);
    });
  });

  it('carry baggage', () => {
    const { tracer } = setUp();
    const sent = tracer.runInRootSpan({ name: 'root', headers: { baggage: 'user=a%20b;x, tier=1' } }, () =>
      tracegate.withTraceHeaders(),
    );
    assert.equal(sent.baggage, 'user=a%20b;x,tier=1');
  });

  describe('B3', () => {
    const multi = { 'x-b3-traceid': TRACE_ID, 'x-b3-spanid': SPAN_ID };
    const sentMulti = { ...multi, 'x-b3-spanid': 'NEW' };

    it('keeps 64-bit ids short, and passes debug on', () => {
      assert.deepEqual(relay(b3, { b3: `${SPAN_ID}-${SPAN_ID}-d-${SPAN_ID}` }), { b3: `${SPAN_ID}-NEW-d` });
      assert.deepEqual(relay(b3multi, { ...multi, 'x-b3-flags': '1' }), { ...sentMulti, 'x-b3-flags': '1' });
      assert.match(relay(b3, {}, { idGenerator: new tracegate.Random64BitIdGenerator() }).b3, /^[0-9a-f]{16}-NEW-1$/);
    });

    it('takes a decision without ids', () => {
      assert.match(relay(b3, { b3: '0' }).b3, /^[0-9a-f]{32}-NEW-0$/);
      assert.match(relay(b3, { 'x-b3-sampled': 'false' }).b3, /-0$/);
      assert.match(relay(b3, { b3: 'd' }, { policy: { sampleRatio: 0 } }).b3, /^[0-9a-f]{32}-NEW-d$/);
      assert.deepEqual(relay(b3, { b3: '0' }, { disabledLibraries: ['*'] }), { b3: '0' });
    });

    it('prefers the single header and the first value, and refuses an empty decision', () => {
      assert.equal(callerIn(b3multi, { ...multi, b3: `${SPAN_ID}-${SPAN_ID}-1` }).traceId, NO_SPAN + SPAN_ID);
      assert.equal(callerIn(b3, { ...multi, 'x-b3-sampled': '1, 0' }).traceFlags, 1);
      assert.equal(callerIn(b3, { ...multi, 'x-b3-sampled': '' }), undefined);
    });
  });

  for (const [suffix, expected] of [
    ['/18446744073709551615;o=1', ['ffffffffffffffff', 1]],
    ['/255;o=0', ['00000000000000ff', 0]],
    ['/255;o=3', ['00000000000000ff', 1]],
    ['/255;o=', ['00000000000000ff', 0]],
    ['/255', ['00000000000000ff', 1]],
    ['/0;o=1', [NO_SPAN, 1]],
    ['', [NO_SPAN, 1]],
    ['/18446744073709551616;o=1'],
    ['/ff;o=1'],
  ]) {
    it(`Cloud Trace ${expected ? 'reads' : 'refuses'} TRACE${suffix}`, () => {
      const headers = { 'x-cloud-trace-context': TRACE_ID.toUpperCase() + suffix };
      assert.deepEqual(summary(callerIn(cloud, headers)), expected && [TRACE_ID, ...expected]);
    });
  }

  it('Cloud Trace with no span id gives the trace id and no parent', () => {
    const root = setUp().tracer.startSpan('root', {}, extract(cloud, { 'x-cloud-trace-context': `${TRACE_ID}/0` }));
    assert.deepEqual([root.spanContext().traceId, root.parentSpanContext], [TRACE_ID, undefined]);
  });

  it('combine without one losing what another read, even if one throws', () => {
    const broken = { inject: assert.fail, extract: () => assert.fail('broken'), fields: () => [] };
    const all = new tracegate.CompositePropagator({ propagators: [w3c, broken, b3, cloud] });
    const caller = callerIn(all, {
      traceparent: SAMPLED,
      tracestate: 'a=1',
      b3: '0',
      'x-cloud-trace-context': `${TRACE_ID}/9;o=1`,
    });
    assert.deepEqual([summary(caller), caller.traceState.serialize()], [[TRACE_ID, '0000000000000009', 1], 'a=1']);
    assertWarnings(/extract threw: broken/);
  });
});
