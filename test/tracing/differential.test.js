// Plays random programs on tracegate and on the official SDK. doc/migrating.md lists what they are meant to differ in.
const assert = require('node:assert/strict');
const api = require('@opentelemetry/api');
const official = require('@opentelemetry/sdk-trace');
const fc = require('fast-check');
const tracegate = require('tracegate');
const { SPAN_ID, TRACE_ID } = require('../support');

const key = fc.constantFrom('a', 'b', 'c', 'd', 'e', 'f');
const value = fc.oneof(fc.string(), fc.double(), fc.boolean(), fc.array(fc.string()), fc.array(fc.integer()));
const attributes = fc.dictionary(key, value, { noNullPrototype: true });
const millis = fc.integer({ min: 1.7e12, max: 1.7e12 + 5000 });
const time = fc.oneof(
  millis,
  millis.map((it) => new Date(it)),
  fc.tuple(fc.constant(1.7e9 + 2), fc.nat(999_999_999)),
);
const remote = fc.record(
  { traceId: fc.constant(TRACE_ID), spanId: fc.constant(SPAN_ID), traceFlags: fc.nat(1), isRemote: fc.constant(true) },
  { noNullPrototype: true },
);
const link = fc.record({ context: remote, attributes }, { requiredKeys: ['context'] });
const exception = fc.oneof(
  fc.string({ minLength: 1 }),
  fc.record({ name: fc.string({ minLength: 1 }), message: fc.string(), code: fc.nat(3), stack: fc.string() }),
);
const options = fc.record(
  { startTime: time, kind: fc.nat(4), attributes, links: fc.array(link, { maxLength: 4 }), root: fc.boolean() },
  { requiredKeys: ['startTime'] },
);
const call = (method, ...args) => fc.record({ method: fc.constant(method), target: fc.nat(), args: fc.tuple(...args) });
const step = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      start: fc.string(),
      options,
      library: fc.nat(1),
      parent: fc.oneof(fc.nat(), fc.nat(), remote, fc.constant(undefined)),
    }),
  },
  call('setAttribute', key, fc.option(value, { nil: undefined })),
  call('setAttributes', attributes),
  call('addEvent', fc.string(), attributes, time),
  call('addEvent', fc.string(), time),
  call('addLink', link),
  call('addLinks', fc.array(link, { maxLength: 3 })),
  call('setStatus', fc.record({ code: fc.nat(2), message: fc.string() }, { requiredKeys: ['code'] })),
  call('updateName', fc.string()),
  call('recordException', exception, time),
  call('end', time),
);
const count = fc.nat(5);
const limits = fc.record(
  {
    attributeCountLimit: count,
    attributeValueLengthLimit: fc.integer({ min: 1, max: 8 }),
    eventCountLimit: count,
    linkCountLimit: count,
    attributePerEventCountLimit: count,
    attributePerLinkCountLimit: count,
  },
  { requiredKeys: [] },
);

const SAMPLERS = [
  () => undefined,
  (sdk) => new sdk.AlwaysOnSampler(),
  (sdk) => new sdk.TraceIdRatioBasedSampler(0.5),
  (sdk) => new sdk.ParentBasedSampler({ root: new sdk.TraceIdRatioBasedSampler(0.7) }),
  () => ({
    shouldSample: (_context, _traceId, name) => ({
      decision: name.length % 3,
      attributes: { a: 'from the sampler' },
      traceState: api.createTraceState(`length=${name.length}`),
    }),
  }),
];

/** Ids that depend only on the step, because tracegate makes none for a span that nobody asks about. */
function stepIds(current) {
  const id = (length) => (Math.imul(current() + 1, 0x9e3779b1) >>> 0).toString(16).padStart(length, '0');
  return { generateTraceId: () => id(32), generateSpanId: () => id(16) };
}

const contextOf = (it) => it && [it.traceId, it.spanId, it.traceFlags, it.traceState?.serialize(), it.isRemote];
const described = (it) => [{ ...it.attributes }, it.droppedAttributesCount ?? 0];

function snapshot(span) {
  const { name, kind, startTime, endTime, duration, status, droppedEventsCount, droppedLinksCount } = span;
  return {
    ...{ name, kind, startTime, endTime, duration, status, droppedEventsCount, droppedLinksCount },
    contexts: [span.spanContext(), span.parentSpanContext].map(contextOf),
    scope: [span.instrumentationScope.name, span.instrumentationScope.version],
    attributes: described(span),
    events: span.events.map((event) => [event.name, event.time, described(event)]),
    links: span.links.map((it) => [contextOf(it.context), described(it)]),
  };
}

function play(sdk, { steps, spanLimits, sampler }) {
  const log = [];
  let position = 0;
  const processor = {
    onStart: (span) => void log.push(['start', span.name]),
    onEnd: (span) => void log.push(snapshot(span)),
    forceFlush: async () => {},
    shutdown: async () => {},
  };
  const idGenerator = stepIds(() => position);
  const provider = new sdk.TracerProvider({
    spanLimits,
    sampler: SAMPLERS[sampler](sdk),
    idGenerator,
    spanProcessors: [processor],
  });
  const spans = [];
  for (const { start, options, library, parent, method, target, args } of steps) {
    position++;
    if (method) {
      spans[target % spans.length]?.[method](...args);
      continue;
    }
    const parentSpan =
      typeof parent === 'number' ? spans[parent % spans.length] : parent && api.trace.wrapSpanContext(parent);
    const context = parentSpan ? api.trace.setSpan(api.ROOT_CONTEXT, parentSpan) : api.ROOT_CONTEXT;
    const span = provider.getTracer(`library-${library}`, '1.0').startSpan(start, options, context);
    log.push([contextOf(span.spanContext()), span.isRecording()]);
    spans.push(span);
  }
  for (const span of spans) span.end(1.7e12 + 4000);
  return log;
}

describe('beside the official SDK', () => {
  it('makes the same spans from the same program', () => {
    let compared = 0;
    const program = fc.record({
      steps: fc.array(step, { maxLength: 40, size: 'max' }),
      spanLimits: limits,
      sampler: fc.nat(SAMPLERS.length - 1),
    });
    fc.assert(
      fc.property(program, (it) => {
        const expected = play(official, it);
        assert.deepEqual(play(tracegate, it), expected);
        compared += expected.filter((entry) => entry.status).length;
      }),
      { numRuns: 1000 },
    );
    assert.ok(compared > 1000, `only ${compared} spans were compared`);
  });

  it('keeps the same attributes of a span that has about as many as its limit', () => {
    const anyKey = fc.nat(250).map((index) => `k${index}`);
    const mostlyScalar = fc.oneof({ weight: 3, arbitrary: fc.integer() }, value);
    const setting = fc.oneof(
      { weight: 9, arbitrary: call('setAttribute', anyKey, mostlyScalar) },
      call('setAttributes', fc.dictionary(anyKey, value, { noNullPrototype: true })),
    );
    const start = { start: 'wide', options: { startTime: 1.7e12 }, library: 0 };
    const program = fc.record({
      steps: fc.array(setting, { maxLength: 250, size: 'max' }).map((steps) => [start, ...steps]),
      spanLimits: fc.record({ attributeCountLimit: fc.constantFrom(31, 32, 33, 40, 128) }),
      sampler: fc.constant(0),
    });
    let overLimit = 0;
    fc.assert(
      fc.property(program, (it) => {
        const expected = play(official, it);
        assert.deepEqual(play(tracegate, it), expected);
        if (expected.at(-1).attributes[1] > 0) overLimit++;
      }),
    );
    assert.ok(overLimit > 20, `only ${overLimit} spans reached their limit`);
  });

  it('describes its samplers in the same words', () => {
    for (const make of SAMPLERS.slice(1, 4)) assert.equal(String(make(tracegate)), String(make(official)));
  });
});
