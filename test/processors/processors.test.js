const assert = require('node:assert/strict');
const { setImmediate: nextTurn } = require('node:timers/promises');
const api = require('@opentelemetry/api');
const fc = require('fast-check');
const sinon = require('sinon');
const { BatchSpanProcessor, OtlpExporter, SimpleSpanProcessor, TracerProvider } = require('tracegate');
const { assertWarnings, cleanups, listen, setUp, until } = require('../support');
const { startCollector } = require('../support/collector');

function feeding(processor) {
  const provider = new TracerProvider({ spanProcessors: [processor], forceFlushTimeoutMillis: 5000 });
  cleanups.push(() => provider.shutdown());
  const tracer = provider.getTracer('app');
  let made = 0;
  const end = (count, attributes) => {
    for (let index = 0; index < count; index++) tracer.startSpan(String(made++), { attributes }).end();
  };
  return { provider, end };
}

const fakeExporter = (send) => ({
  export: sinon.spy(send),
  shutdown: sinon.stub().resolves(),
  forceFlush: sinon.stub().resolves(),
});
const succeed = (_spans, done) => done({ code: 0 });
const sizes = (exporter) => exporter.export.args.map(([spans]) => spans.length);
const distinct = (spans) => new Set(spans.map(({ name }) => name)).size;

function assertBalanced({ received, exported, queued, dropped, droppedBy, queuedBytes, maxQueueBytes }) {
  assert.equal(received, exported + queued + dropped);
  assert.equal(
    dropped,
    Object.values(droppedBy).reduce((sum, count) => sum + count),
  );
  assert.ok(queuedBytes >= 0 && queuedBytes <= maxQueueBytes && queued > 0 === queuedBytes > 0);
}

describe('BatchSpanProcessor', () => {
  it('exports on a full batch, on the timer and on a flush', async () => {
    const clock = sinon.useFakeTimers();
    const exporter = fakeExporter(succeed);
    process.env.OTEL_BSP_MAX_EXPORT_BATCH_SIZE = '10';
    const { provider, end } = feeding(new BatchSpanProcessor(exporter, { scheduledDelayMillis: 1000 }));
    end(25);
    await clock.tickAsync(999);
    assert.deepEqual(sizes(exporter), [10, 10]);
    await clock.tickAsync(1);
    end(2);
    await provider.forceFlush();
    assert.deepEqual([sizes(exporter), exporter.forceFlush.callCount, clock.countTimers()], [[10, 10, 5, 2], 1, 0]);
  });

  it('forms the same batches and drops the same spans as if it checked its limits for each', async () => {
    const step = fc.oneof(fc.integer({ min: 1, max: 45 }), fc.constantFrom('turn', 'timer', 'flush', 'shutdown'));
    const limits = fc.record({
      maxQueueSize: fc.integer({ min: 40, max: 90 }),
      maxExportBatchSize: fc.integer({ min: 1, max: 40 }),
    });
    const clock = sinon.useFakeTimers();

    async function play(steps, options, isEachChecked) {
      const exporter = fakeExporter(succeed);
      const processor = new BatchSpanProcessor(exporter, { ...options, scheduledDelayMillis: 1000 });
      const { end } = feeding(processor);
      const exportsAfter = [];
      for (const next of steps) {
        if (next === 'flush') void processor.forceFlush();
        if (next === 'shutdown') void processor.shutdown();
        if (next === 'turn' || next === 'timer') await clock.tickAsync(next === 'turn' ? 1 : 1000);
        for (let left = next; left > 0; left--) {
          end(1);
          // Reading the figures ends a slice, so the next span is the first of its own.
          if (isEachChecked) processor.stats();
        }
        if (next === 'turn' || next === 'timer') exportsAfter.push(exporter.export.callCount);
      }
      await clock.tickAsync(5000);
      const batches = exporter.export.args.map(([spans]) => spans.map(({ name }) => name));
      return { batches, exportsAfter, droppedBy: processor.stats().droppedBy };
    }

    const property = fc.asyncProperty(fc.array(step, { maxLength: 10 }), limits, async (steps, options) =>
      assert.deepEqual(await play(steps, options, false), await play(steps, options, true)),
    );
    await fc.assert(property);
  });

  it('flushes at shutdown, once, and counts what comes later', async () => {
    const exporter = fakeExporter(succeed);
    const processor = new BatchSpanProcessor({ exporter });
    const { end } = feeding(processor);
    end(3);
    await Promise.all([processor.shutdown(), processor.shutdown()]);
    end(1);
    assert.deepEqual([sizes(exporter), exporter.shutdown.callCount, processor.stats().droppedBy.shutdown], [[3], 1, 1]);
    assertWarnings(/a span ended after shutdown/);
  });

  it('exports what a later processor redacts as redacted', async () => {
    const collector = await startCollector();
    const redact = {
      onStart() {},
      onEnd: (span) => void delete span.attributes.secret,
      async forceFlush() {},
      async shutdown() {},
    };
    const { provider, tracer } = setUp({
      spanProcessors: [new BatchSpanProcessor(new OtlpExporter({ url: collector.url })), redact],
    });
    for (let index = 0; index < 600; index++) tracer.startSpan('span', { attributes: { secret: 1 } }).end();
    await provider.forceFlush();
    assert.deepEqual(
      [collector.spans.length, collector.spans.filter(({ attributes }) => attributes.secret).length],
      [600, 0],
    );
  });

  it('calls the export of a subclass of our exporter', async () => {
    const collector = await startCollector();
    class Filtering extends OtlpExporter {
      export(spans, done) {
        super.export(spans.slice(1), done);
      }
    }
    const { provider, end } = feeding(new BatchSpanProcessor(new Filtering({ url: collector.url })));
    end(3);
    await provider.forceFlush();
    assert.equal(collector.spans.length, 2);
  });

  it('calls an export that was replaced after the processor was built', async () => {
    const collector = await startCollector();
    const exporter = new OtlpExporter({ url: collector.url });
    const processor = new BatchSpanProcessor(exporter);
    const { provider, end } = feeding(processor);
    end(20);
    processor.stats();
    const spy = sinon.spy(exporter, 'export');
    end(3);
    await provider.forceFlush();
    spy.restore();
    end(2);
    await provider.forceFlush();
    assert.deepEqual([spy.args.map(([spans]) => spans.length), distinct(collector.spans)], [[3], 25]);
  });

  it("reads another SDK's span only when its batch closes, as the official processor does", async () => {
    const collector = await startCollector();
    const processor = new BatchSpanProcessor(new OtlpExporter({ url: collector.url }));
    const { TracerProvider: OfficialProvider } = require('@opentelemetry/sdk-trace');
    const tracer = new OfficialProvider({ spanProcessors: [processor] }).getTracer('app');
    const spans = Array.from({ length: 30 }, () => tracer.startSpan('early'));
    for (const span of spans) span.end();
    assertBalanced(processor.stats());
    for (const span of spans) span.name = 'late';
    await processor.shutdown();
    assert.deepEqual(
      collector.spans.map(({ name }) => name),
      Array(30).fill('late'),
    );
  });

  it('delivers a synchronous burst of 50,000 spans', async () => {
    const collector = await startCollector();
    const foreign = fakeExporter((spans, done) => setImmediate(succeed, spans, done));
    for (const exporter of [new OtlpExporter({ url: collector.url }), foreign]) {
      const processor = new BatchSpanProcessor({ exporter });
      feeding(processor).end(50_000, { a: 'some text', b: 1 });
      await processor.forceFlush();
      assert.equal(processor.stats().exported, 50_000);
    }
    assert.deepEqual([collector.spans.length, distinct(collector.spans)], [50_000, 50_000]);
  });

  for (const [fault, answer] of Object.entries({
    '503s': (_, reply) => reply.writeHead(503).end(),
    'cut connections': ({ socket }) => socket.destroy(),
    'hanging connections': () => true,
    'refused connections': undefined,
  })) {
    it(`loses nothing in a 60-second outage of ${fault} at 1,000 spans a second`, async () => {
      const collector = await startCollector({ answer });
      if (!answer) collector.server.close();
      const clock = sinon.useFakeTimers({ now: Date.now(), toFake: ['Date', 'setTimeout', 'clearTimeout'] });
      const processor = new BatchSpanProcessor(new OtlpExporter({ url: collector.url }));
      const { end } = feeding(processor);
      const advance = async (millis) => {
        clock.tick(millis);
        for (let turn = 0; turn < 5; turn++) await nextTurn();
      };
      for (let step = 0; step < 600; step++) await (end(100), advance(100));
      const { queued, retries } = processor.stats();
      assert.ok(queued === 60_000 && retries >= 3 && retries < 40, `${queued} queued after ${retries} retries`);
      collector.answer = undefined;
      if (!answer) await listen(collector.server, collector.port);
      while (processor.stats().queued > 0) await advance(20);
      assert.deepEqual(
        [collector.spans.length, distinct(collector.spans), processor.stats().dropped],
        [60_000, 60_000, 0],
      );
    });
  }

  it('drops, counts and warns past its bound in bytes, or in spans when that is set', async () => {
    const { url } = await startCollector();
    const inBytes = new BatchSpanProcessor({ exporter: new OtlpExporter({ url }), maxQueueBytes: 100_000 });
    feeding(inBytes).end(200, { pad: 'x'.repeat(1000) });
    assertBalanced(inBytes.stats());
    assert.ok(inBytes.stats().queuedBytes > 98_000 && inBytes.stats().droppedBy.queueFull > 100);
    process.env.OTEL_BSP_MAX_QUEUE_SIZE = '50';
    const inSpans = new BatchSpanProcessor(fakeExporter(succeed));
    feeding(inSpans).end(80);
    assert.deepEqual([inSpans.stats().droppedBy.queueFull, inSpans.stats().maxQueueBytes], [30, 64 * 2 ** 20]);
    assertWarnings(/the queue is full at 100000 bytes/, /the queue is full at 50 spans/);
  });

  it('counts the resources that waiting spans keep alive toward the bound, and reports the loss as an error', async () => {
    const logger = { error: sinon.spy() };
    api.diag.setLogger(logger, api.DiagLogLevel.ERROR);
    const processor = new BatchSpanProcessor(new OtlpExporter({ url: (await startCollector()).url }), {
      maxQueueBytes: 100_000,
    });
    const tracer = feeding(processor).provider.getTracer('app');
    for (let index = 0; index < 200; index++) tracer.startSpan('span', { service: `generated-${index}` }).end();
    assertBalanced(processor.stats());
    assert.ok(processor.stats().queued < 60);
    assert.match(logger.error.args[0][0], /queueFull/);
  });

  it('lets go of one batch that a backend fails for five minutes', async () => {
    const collector = await startCollector({
      answer: ({ spans }, reply) => spans[0].name === '0' && reply.writeHead(503).end(),
    });
    const clock = sinon.useFakeTimers({ now: Date.now(), toFake: ['Date'] });
    const processor = new BatchSpanProcessor(new OtlpExporter({ url: collector.url }), { maxExportBatchSize: 1 });
    feeding(processor).end(2);
    await until(() => processor.stats().retries > 0);
    clock.tick(301_000);
    await processor.forceFlush();
    assert.deepEqual([processor.stats().droppedBy.timeout, collector.spans.map(({ name }) => name)], [1, ['1']]);
  });

  it('stays balanced, and is not stalled, whatever a foreign exporter does', async () => {
    const behaviours = {
      succeeds: succeed,
      later: (spans, done) => setTimeout(succeed, 300, spans, done),
      tooLate: (spans, done) => setTimeout(succeed, 5000, spans, done),
      twice: (spans, done) => [succeed(spans, done), done({ code: 1 })],
      fails: (_, done) => done({ code: 1, error: new Error('failed') }),
      nonsense: (_, done) => done(),
      throws: () => assert.fail('thrown'),
      rejects: () => Promise.reject(new Error('rejected')),
      never() {},
    };
    const clock = sinon.useFakeTimers();
    const step = fc.record({ spans: fc.nat(30), millis: fc.nat(1500), flush: fc.boolean() });
    const plan = fc.array(fc.constantFrom(...Object.keys(behaviours)), { minLength: 1 });
    const property = fc.asyncProperty(fc.array(step), plan, fc.boolean(), async (steps, names, isSimple) => {
      let [calls, confirmed] = [0, 0];
      const exporter = fakeExporter((spans, done) => {
        const name = names[calls++ % names.length];
        if (['succeeds', 'later', 'twice'].includes(name)) confirmed += spans.length;
        return behaviours[name](spans, done);
      });
      const options = { exporter, exportTimeoutMillis: 1000, maxQueueBytes: 20_000 };
      const processor = isSimple
        ? new SimpleSpanProcessor(options)
        : new BatchSpanProcessor({ ...options, maxExportBatchSize: 8 });
      const { end } = feeding(processor);
      for (const { spans, millis, flush } of steps) {
        end(spans);
        if (flush) void processor.forceFlush();
        assertBalanced(processor.stats());
        clock.tick(millis);
      }
      await clock.tickAsync(100_000);
      assertBalanced(processor.stats());
      assert.deepEqual([processor.stats().queued, processor.stats().exported], [0, confirmed]);
    });
    await fc.assert(property, { numRuns: 100 });
  });

  it('stays balanced, and agrees with the collector, under random faults', async () => {
    const FAULTS = {
      none: () => false,
      busy: (_, reply) => reply.writeHead(503).end(),
      refused: (_, reply) => reply.writeHead(400).end(),
      tooLarge: (_, reply) => reply.writeHead(413).end(),
      cut: ({ socket }) => socket.destroy(),
    };
    const collector = await startCollector();
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const property = fc.asyncProperty(
      fc.array(fc.nat(60)),
      fc.array(fc.constantFrom(...Object.keys(FAULTS))),
      async (bursts, faults) => {
        const pending = [...faults];
        collector.spans.length = 0;
        collector.answer = (...args) => FAULTS[pending.shift() ?? 'none'](...args);
        const exporter = new OtlpExporter({ url: collector.url, timeoutMillis: 0 });
        const processor = new BatchSpanProcessor({ exporter, maxExportBatchSize: 16, maxQueueBytes: 8000 });
        const { end } = feeding(processor);
        for (const rest = [...bursts]; rest.length > 0 || processor.stats().queued > 0; await nextTurn()) {
          end(rest.shift() ?? 0);
          assertBalanced(processor.stats());
          clock.tick(200);
        }
        assert.deepEqual(
          [collector.spans.length, distinct(collector.spans)],
          [processor.stats().exported, processor.stats().exported],
        );
        await processor.shutdown();
      },
    );
    await fc.assert(property, { numRuns: 60 });
  });
});

describe('SimpleSpanProcessor', () => {
  it('exports each span as it ends, and never overlaps calls', () => {
    const exporter = fakeExporter(() => {});
    feeding(new SimpleSpanProcessor({ exporter })).end(3);
    for (const call of [0, 1, 2]) {
      assert.equal(exporter.export.callCount, call + 1);
      exporter.export.args[call][1]({ code: 0 });
    }
    assert.deepEqual(sizes(exporter), [1, 1, 1]);
  });

  it('sends through our exporter without a flush', async () => {
    const collector = await startCollector();
    feeding(new SimpleSpanProcessor(new OtlpExporter({ url: collector.url }))).end(3);
    await until(() => collector.spans.length === 3);
  });

  it('refuses wrong options', () => {
    assert.throws(
      () => new SimpleSpanProcessor({}),
      /SimpleSpanProcessor\.exporter is undefined, but must be a span exporter/,
    );
    assert.throws(
      () => new SimpleSpanProcessor(fakeExporter(succeed), { policy: { sampleRatio: -1 } }),
      /SimpleSpanProcessor\.policy\.sampleRatio is -1/,
    );
  });
});
