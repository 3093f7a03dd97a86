const assert = require('node:assert/strict');
const api = require('@opentelemetry/api');
const fc = require('fast-check');
const {
  BatchSpanProcessor,
  ConsoleSpanExporter,
  OtlpExporter,
  RandomIdGenerator,
  TracerProvider,
  ZipkinExporter,
} = require('tracegate');
const { SPAN_ID, TRACE_ID, cleanups, setUp } = require('../support');
const { startCollector } = require('../support/collector');
const { hostileValue } = require('../support/hostile');

const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.nat(20_000).map((length) => 'x'.repeat(length)),
  fc.nat(200).map((length) => 'é'.repeat(length)),
);
const key = fc.oneof(
  fc.string({ minLength: 1 }),
  fc.string({ unit: 'binary', minLength: 1, maxLength: 80 }),
  fc.constant('__proto__'),
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    text,
    fc.boolean(),
    fc.maxSafeInteger(),
    fc.nat(300),
    // OTLP writes a whole number as an integer, which has no negative zero.
    fc.double().map((number) => number + 0),
    fc.uint8Array(),
    fc.array(fc.option(tie('value')), { maxLength: 4 }),
    fc.dictionary(key, tie('value'), { maxKeys: 3 }),
  ),
}));
const attributes = fc.dictionary(key, value, { maxKeys: 6 });
const time = fc.tuple(
  fc.integer({ min: 0, max: 2 ** 31 - 1 }).map((seconds) => seconds * 8),
  fc.nat(999_999_999),
);
const remote = fc.record({
  traceId: fc.constant(TRACE_ID),
  spanId: fc.constant(SPAN_ID),
  traceFlags: fc.constantFrom(1, 3),
  isRemote: fc.boolean(),
  traceState: fc.constantFrom(undefined, api.createTraceState('a=1')),
});
const spanPlan = fc.record({
  name: text,
  library: fc.nat(2),
  parent: fc.option(remote),
  options: fc.record({
    kind: fc.nat(4),
    startTime: time,
    attributes,
    service: fc.constantFrom(undefined, 'other'),
    links: fc.array(fc.record({ context: remote, attributes }), { maxLength: 3 }),
  }),
  events: fc.array(fc.tuple(text, attributes, time), { maxLength: 3 }),
  status: fc.record({ code: fc.nat(2), message: text }),
  isRead: fc.boolean(),
  endTime: time,
});

const nanos = ([seconds, rest]) => BigInt(seconds) * 10n ** 9n + BigInt(rest);
const described = (it) => ({ attributes: it.attributes ?? {}, dropped: it.droppedAttributesCount ?? 0 });
const ids = ({ traceId, spanId, traceState, traceFlags }, isRemote) => ({
  traceId,
  spanId,
  traceState: traceState?.serialize(),
  flags: traceFlags | (isRemote ? 0x300 : 0x100),
});

/** What the schema's decoder should make of a span. */
function expectedOf(span) {
  const { name: library, version, schemaUrl, attributes = {} } = span.instrumentationScope;
  return {
    ...ids(span.spanContext(), span.parentSpanContext?.isRemote),
    // A trace that starts here, or whose parent has the random flag, has that flag on the wire alone.
    flags: (span.parentSpanContext?.traceFlags ?? 3) | (span.parentSpanContext?.isRemote ? 0x300 : 0x100),
    ...described(span),
    ...{ parentSpanId: span.parentSpanContext?.spanId, name: span.name, kind: span.kind + 1 },
    ...{ start: nanos(span.startTime), end: nanos(span.endTime) },
    status: { code: span.status.code, message: span.status.message || undefined },
    events: span.events.map((it) => ({ name: it.name, time: nanos(it.time), ...described(it) })),
    links: span.links.map((it) => ({ ...ids(it.context, it.context.isRemote), ...described(it) })),
    ...{ droppedEvents: span.droppedEventsCount, droppedLinks: span.droppedLinksCount },
    ...{
      resource: span.resource.attributes,
      resourceSchemaUrl: undefined,
      library,
      scope: { version, schemaUrl, attributes },
    },
  };
}

const byId = (spans) => Object.fromEntries(spans.map((span) => [span.spanId, span]));

function play(tracers, plans) {
  for (const { name, library, parent, options, events, status, isRead, endTime } of plans) {
    const span = tracers[library].startSpan(
      name,
      options,
      parent ? api.trace.setSpanContext(api.ROOT_CONTEXT, parent) : undefined,
    );
    for (const event of events) span.addEvent(...event);
    // Reading the attributes changes how the span holds them.
    if (isRead) assert.ok(span.attributes);
    span.setStatus(status).end(endTime);
  }
}

describe('the encoders', () => {
  it('write a span that only they see as they write one that a processor sees', async () => {
    const collector = await startCollector();
    const onlooker = { onStart() {}, onEnd() {}, async forceFlush() {}, async shutdown() {} };
    const providers = [[], [onlooker]].map((others) => {
      let count = 0;
      const id = (length) => (++count).toString(16).padStart(length, '0');
      const provider = new TracerProvider({
        idGenerator: { generateTraceId: () => id(32), generateSpanId: () => id(16), randomTraceIds: true },
        spanProcessors: [...others, new BatchSpanProcessor(new OtlpExporter({ url: collector.url }))],
        spanLimits: { attributeCountLimit: 4, eventCountLimit: 2 },
      });
      cleanups.push(() => provider.shutdown());
      return provider;
    });
    const property = fc.asyncProperty(fc.array(spanPlan, { minLength: 1, maxLength: 12 }), async (plans) => {
      for (const provider of providers) {
        play(
          ['a', 'b', 'c'].map((name) => provider.getTracer(name)),
          plans,
        );
        await provider.forceFlush();
      }
      const [compact, plain] = collector.requests.splice(0).map(({ body }) => body.toString('hex'));
      assert.equal(compact, plain);
    });
    await fc.assert(property);
  });

  const describeIds = ({ traceId, spanId, parentSpanId }) => `${traceId}: ${spanId} < ${parentSpanId}`;
  const generators = {
    'the default generator': undefined,
    'a generator that hands out earlier ids of ours': {
      ids: new RandomIdGenerator(),
      generateTraceId: () => TRACE_ID,
      generateSpanId() {
        return [this.ids.generateSpanId(), this.ids.generateSpanId()][0];
      },
    },
  };
  for (const [title, idGenerator] of Object.entries(generators)) {
    it(`write the ids that a span ends with, over many pools of random bytes, from ${title}`, async () => {
      const collector = await startCollector();
      const exporter = new OtlpExporter({ url: collector.url });
      const provider = new TracerProvider({ idGenerator, spanProcessors: [new BatchSpanProcessor(exporter)] });
      cleanups.push(() => provider.shutdown());
      const expected = [];
      for (let index = 0; index < 2000; index++) {
        const root = provider.getTracer('app').startSpan('root');
        if (index % 7 === 0) root.spanContext().spanId = SPAN_ID;
        const child = root.createChildSpan({ name: 'child' });
        if (index % 5 === 0) child.spanContext().traceId = TRACE_ID;
        const spans = [child.createChildSpan({ name: 'grandchild' }), child, root];
        const ids = spans.map((span) => span.spanContext());
        for (const span of spans) span.end();
        expected.push(...ids.map((it, place) => describeIds({ ...it, parentSpanId: ids[place + 1]?.spanId })));
      }
      await provider.forceFlush();
      assert.deepEqual(collector.spans.map(describeIds).sort(), expected.sort());
    });
  }

  it("write the parent's id that each span ends with, also when it changes between siblings", async () => {
    const collector = await startCollector();
    const exporter = new OtlpExporter({ url: collector.url });
    const provider = new TracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] });
    cleanups.push(() => provider.shutdown());
    const parent = provider.getTracer('app').startSpan('root').createChildSpan({ name: 'parent' });
    const parentIds = [parent.spanContext().spanId, SPAN_ID];
    for (const id of parentIds) {
      parent.spanContext().spanId = id;
      parent.createChildSpan({ name: 'child' }).end();
      await provider.forceFlush();
    }
    assert.deepEqual(
      collector.spans.map(({ parentSpanId }) => parentSpanId),
      parentIds,
    );
  });

  for (const protocol of ['http/protobuf', 'http/json']) {
    it(`write random spans as ${protocol} that the schema's decoder reads as the same values`, async () => {
      const collector = await startCollector();
      const { provider, exporter, spans } = setUp({
        spanProcessors: [new BatchSpanProcessor(new OtlpExporter({ url: collector.url, protocol }))],
        spanLimits: {
          attributeCountLimit: 4,
          eventCountLimit: 2,
          linkCountLimit: 2,
          attributePerEventCountLimit: 3,
          attributePerLinkCountLimit: 3,
        },
      });
      const tracers = [
        provider.getTracer('a'),
        provider.getTracer('b', '1'),
        provider.getTracer('é', '2', { schemaUrl: 'urn:s', attributes: { part: 1 } }),
      ];
      const property = fc.asyncProperty(fc.array(spanPlan, { minLength: 1, maxLength: 6 }), async (plans) => {
        exporter.reset();
        collector.spans.length = 0;
        play(tracers, plans);
        await provider.forceFlush();
        assert.deepEqual(byId(collector.spans), byId(spans().map(expectedOf)));
      });
      await fc.assert(property);
    });
  }

  it('write runs of attributes that earlier spans had too, around spans that are tiny, huge or dropped', async () => {
    const collector = await startCollector();
    const processor = new BatchSpanProcessor(new OtlpExporter({ url: collector.url }), { maxQueueBytes: 100_000 });
    const { provider } = setUp({ spanProcessors: [processor] });
    const repeated = fc.constantFrom(
      'same',
      'same',
      'same',
      1,
      true,
      'x'.repeat(100),
      'y'.repeat(17_000),
      'z'.repeat(100_000),
    );
    const plan = fc.tuple(
      fc.constantFrom('a', 'b'),
      fc.record({ p: repeated, q: repeated, r: repeated, s: repeated }, { requiredKeys: [], noNullPrototype: true }),
    );
    const property = fc.asyncProperty(fc.array(plan, { maxLength: 30, size: 'max' }), async (plans) => {
      collector.spans.length = 0;
      const before = processor.stats().dropped;
      plans.forEach(([library, attributes], index) =>
        provider.getTracer(library).startSpan(String(index), { attributes }).end(),
      );
      await provider.forceFlush();
      assert.equal(collector.spans.length + processor.stats().dropped - before, plans.length);
      for (const { name, library, attributes } of collector.spans) assert.deepEqual([library, attributes], plans[name]);
    });
    await fc.assert(property);
  });

  it('keep every batch valid, whatever a caller passes', async () => {
    const collector = await startCollector();
    const exporters = [
      new OtlpExporter({ url: collector.url }),
      new OtlpExporter({ url: collector.url, protocol: 'http/json' }),
      new ZipkinExporter({ url: collector.origin }),
    ];
    const silent = new ConsoleSpanExporter({
      stream: new (require('node:stream').Writable)({ write: (_chunk, _encoding, done) => done() }),
    });
    const spanProcessors = [...exporters, silent].map((exporter) => new BatchSpanProcessor({ exporter }));
    const provider = new TracerProvider({ spanProcessors, policy: { ignoreUrls: ['/never'] } });
    cleanups.push(() => provider.shutdown());
    const property = fc.asyncProperty(hostileValue, hostileValue, async (makeFirst, makeSecond) => {
      const [a, b] = [makeFirst(), makeSecond()];
      const tracer = provider.getTracer(a, b, { attributes: { a }, schemaUrl: b });
      const span = tracer.startSpan(a, {
        attributes: { a, b },
        kind: b,
        startTime: a,
        links: [a, { context: b }],
        remoteService: a,
        service: { name: 's', attributes: b },
      });
      assert.ok(span.isRecording());
      span
        .setAttribute(a, b)
        .setAttribute('b', b)
        .setAttributes(a)
        .addEvent(a, b, a)
        .addEvent('event', { a })
        .addLink(a)
        .addLinks(b);
      span.setStatus(a).setStatus({ code: 2, message: b }).updateName(b).recordException(a, b);
      span.addLabel('label', a);
      span.end(b);
      tracer.startSpan('options', a, b).end();
      tracer.runInRootSpan(a, (root) =>
        [root.createChildSpan(b), tracer.createChildSpan(b), root].forEach((it) => it.end()),
      );
      tracer.runInRootSpan({ name: a, url: a, method: b, traceContext: a, headers: b }, (root) => root.end());
      let thrown;
      try {
        tracer.span('throws', () => {
          throw a;
        });
      } catch (error) {
        thrown = error;
      }
      assert.ok(Object.is(thrown, a));
      await provider.forceFlush();
    });
    await fc.assert(property);
    const { received } = spanProcessors[0].stats();
    for (const processor of spanProcessors) assert.equal(processor.stats().exported, received);
    assert.deepEqual([collector.spans.length, {}.polluted], [3 * received, undefined]);
  });

  it('empty a map that is nested deeper than protobuf readers go', async () => {
    const collector = await startCollector();
    const { provider, tracer } = setUp({
      spanProcessors: [new BatchSpanProcessor(new OtlpExporter({ url: collector.url }))],
    });
    tracer
      .startSpan('span')
      .addEvent('event', { deep: Array.from({ length: 60 }).reduce((inner) => ({ inner }), 1) })
      .end();
    await provider.forceFlush();
    assert.equal(
      JSON.stringify(collector.spans[0].events[0].attributes.deep),
      `${'{"inner":'.repeat(30)}null${'}'.repeat(30)}`,
    );
  });
});
