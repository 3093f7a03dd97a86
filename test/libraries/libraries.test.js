const assert = require('node:assert/strict');
const { performance } = require('node:perf_hooks');
const { setImmediate: nextTurn } = require('node:timers/promises');
const api = require('@opentelemetry/api');
const fc = require('fast-check');
const sinon = require('sinon');
const { TracerProvider, withTraceHeaders } = require('tracegate');
const { SAMPLED, SPAN_ID, assertWarnings, family, setUp } = require('../support');
const { createApp, launch } = require('../support/app');

const statusOf = (provider, name) => provider.libraries.list().find((library) => library.name === name);

describe('library rules', () => {
  for (const [rules, name, version, isOn] of [
    [['orm'], 'orm', undefined, false],
    [['orm'], 'orm-core', '1', true],
    [[' orm '], 'orm', '1', false],
    [['orm-*'], 'orm-core', '1', false],
    [['cafe\u0301'], 'café', '1', false],
    [['*-*-x'], 'a-x', '1', true],
    [['a.c', 'a?c', '[a]bc'], 'abc', '1', true],
    [['@scope/*'], '@scope/pg', '1', false],
    [['*@scope/pg'], '@scope/pg', undefined, false],
    [['@scope/pg@<2.1'], '@scope/pg', '2.0', false],
    [['orm@<2.1'], 'orm', '2.1', true],
    [['orm@>=1 <2 || 3.x'], 'orm', 'v3.4.5', false],
    [['orm@^1.2.0'], 'orm', '1.3.0-beta.1', false],
    [['orm@>=1.3.0'], 'orm', '1.3.0-beta.1', true],
    [['orm@*'], 'orm', undefined, true],
    [['orm@*'], 'orm', 'latest', true],
    [['*', '!orm'], 'orm', '1', true],
    [['!orm', '*'], 'orm', '1', false],
  ]) {
    it(`${JSON.stringify(rules)} leave ${name}@${version} ${isOn ? 'on' : 'off'}`, () => {
      assert.equal(setUp({ disabledLibraries: rules }).provider.getTracer(name, version).enabled(), isOn);
    });
  }

  it('reach tracers that are already handed out, and can be undone', () => {
    const { provider, tracer } = setUp({ disabledLibraries: ['other'] });
    const other = provider.getTracer('other');
    provider.libraries.disable('ap*');
    provider.libraries.enable('other');
    assert.deepEqual([tracer.enabled(), other.enabled()], [false, true]);
    assert.deepEqual(
      provider.libraries.list().map((it) => [it.rule, it.ruleSource]),
      [
        ['ap*', 'live'],
        ['!other', 'live'],
      ],
    );
    provider.libraries.reset();
    assert.deepEqual([tracer.enabled(), other.enabled()], [true, false]);
  });

  it('warn of a malformed live rule and change nothing', () => {
    const { provider, tracer } = setUp();
    assert.deepEqual([provider.libraries.disable('app@>=1 nonsense'), tracer.enabled()], [false, true]);
    assertWarnings(/libraries\.disable is 'app@>=1 nonsense'.*nothing changed/);
  });
});

describe('a disabled library', () => {
  it("carries its parent's context, and cannot change or end the parent", () => {
    const { provider, tracer, spans } = setUp({ disabledLibraries: ['off'] });
    provider.register();
    tracer.span('root', (root) => {
      provider.getTracer('off').startActiveSpan('hidden', (hidden) => {
        assert.deepEqual([hidden.spanContext(), hidden.type], [root.spanContext(), 'UNTRACED']);
        api.trace.getActiveSpan().setAttribute('a', 1).updateName('changed').setStatus({ code: 2 }).end();
        assert.match(withTraceHeaders().traceparent, new RegExp(root.spanContext().spanId));
        tracer.createChildSpan({ name: 'child' }).end();
      });
      assert.deepEqual([root.isRecording(), root.attributes, root.status], [true, {}, { code: 0 }]);
    });
    assert.deepEqual(family(spans()), ['child < root', 'root']);
  });

  it("passes the caller's context on when it would have made the root", () => {
    const { provider, tracer, spans } = setUp({ disabledLibraries: ['off'] });
    provider.getTracer('off').runInRootSpan({ name: 'hidden', traceContext: SAMPLED }, () => {
      assert.deepEqual(withTraceHeaders(), { traceparent: SAMPLED });
      tracer.createChildSpan({ name: 'child' }).end();
    });
    assert.deepEqual(family(spans()), [`child < ${SPAN_ID}`]);
  });

  it('keeps an ignored URL ignored', () => {
    const { provider, tracer, names } = setUp({ disabledLibraries: ['off'], policy: { ignoreUrls: ['/healthz'] } });
    for (const url of ['/healthz', '/cart'])
      provider.getTracer('off').runInRootSpan({ name: 'hidden', url }, () => tracer.span(url, () => {}));
    assert.deepEqual(names(), ['/cart']);
  });

  it('has the policy asked once about its request, and only if a span beneath it needs that', () => {
    const shouldTrace = sinon.spy(({ url }) => url === '/cart');
    const { provider, tracer, spans, names } = setUp({ disabledLibraries: ['off'], policy: { shouldTrace } });
    const off = provider.getTracer('off');
    off.runInRootSpan({ name: 'hidden', url: '/empty' }, () => {});
    for (const url of ['/healthz', '/cart']) {
      off.runInRootSpan({ name: 'hidden', url }, () => [
        tracer.createChildSpan({ name: url }).end(),
        off.span('hidden', () => tracer.span(url, () => {})),
      ]);
    }
    assert.deepEqual(
      [shouldTrace.args.map(([{ url }]) => url), names()],
      [
        ['/healthz', '/cart'],
        ['/cart', '/cart'],
      ],
    );
    assert.equal(new Set(spans().map((span) => span.spanContext().traceId)).size, 1);
  });

  it("does not let a caller's ids past 'restart'", () => {
    const { provider, tracer } = setUp({ disabledLibraries: ['off'], policy: { contextHeaderBehavior: 'restart' } });
    provider.getTracer('off').runInRootSpan({ name: 'hidden', url: '/', traceContext: SAMPLED }, () => {
      const { parentSpanContext, links } = tracer.startSpan('child');
      assert.deepEqual([withTraceHeaders(), parentSpanContext, links[0].context.spanId], [{}, undefined, SPAN_ID]);
    });
  });

  it('still exports its open spans', () => {
    const { provider, tracer, names } = setUp();
    const span = tracer.startSpan('open');
    provider.libraries.disable('app');
    span.end();
    assert.deepEqual(names(), ['open']);
  });

  it('leaves no orphan, however rules flip during concurrent traces', async () => {
    const library = fc.constantFrom('a', 'b', 'c');
    const { tree } = fc.letrec((tie) => ({
      tree: fc.record({
        library,
        style: fc.nat(1),
        flip: fc.option(fc.tuple(fc.constantFrom('disable', 'enable'), fc.constantFrom('a', 'b', 'c', '*'))),
        children: fc.oneof({ maxDepth: 4 }, fc.constant([]), fc.array(tie('tree'), { maxLength: 3 })),
      }),
    }));
    let suppressed = 0;
    const property = fc.asyncProperty(fc.array(tree, { minLength: 2, maxLength: 6 }), async (trees) => {
      const { provider, spans } = setUp({ libraryBudgets: { c: { maxSpansPerTrace: 2 } } });
      const expectedParents = new Map();
      const run = ({ library, style, flip, children }, ancestor) => {
        const body = async (span) => {
          if (span.isRecording()) expectedParents.set(span, ancestor?.spanContext().spanId);
          await nextTurn();
          if (flip) provider.libraries[flip[0]](flip[1]);
          await Promise.all(children.map((child) => run(child, span.isRecording() ? span : ancestor)));
          span.end();
        };
        return provider.getTracer(library)[style ? 'span' : 'startActiveSpan']('span', body);
      };
      await Promise.all(trees.map((it) => run(it, undefined)));
      assert.equal(spans().length, expectedParents.size);
      for (const span of spans()) assert.equal(span.parentSpanContext?.spanId, expectedParents.get(span));
      for (const status of provider.libraries.list()) suppressed += status.suppressed;
    });
    await fc.assert(property);
    assert.ok(suppressed > 100);
  });
});

describe('library budgets', () => {
  it('make spans over the rate transparent, spare roots, and tell the root and the log', () => {
    const clock = sinon.useFakeTimers({ now: Date.now(), toFake: ['Date'] });
    const { provider, tracer, spans, names, named } = setUp({ libraryBudgets: { 'orm-*': { maxSpansPerSecond: 2 } } });
    const orm = provider.getTracer('orm-pg');
    orm.span('root', () => {
      for (const name of ['q1', 'q2', 'q3', 'q4'])
        orm.span(name, () => name === 'q3' && tracer.span('inner', () => {}));
    });
    assert.deepEqual(family(spans()), ['inner < root', 'q1 < root', 'q2 < root', 'root']);
    assert.equal(named('root').attributes['tracegate.suppressed_spans'], 2);
    orm.span('exempt', () => (clock.tick(1000), orm.span('refilled', () => {})));
    assert.deepEqual(names().slice(-2), ['refilled', 'exempt']);
    assertWarnings(/the library 'orm-pg' went over its maxSpansPerSecond of 2/);
  });

  for (const [options, kept] of [
    [{ maxSpansPerTrace: 3 }, 2],
    [{ libraryBudgets: { app: { maxSpansPerTrace: 3 } } }, 3],
    [{ libraryBudgets: { '*': { maxSpansPerTrace: 0 }, '!app': {} } }, 5],
  ]) {
    it(`keep ${kept} of five children in each trace under ${JSON.stringify(options)}`, () => {
      const { tracer, spans } = setUp(options);
      for (const name of ['one', 'two'])
        tracer.span(name, () => [1, 2, 3, 4, 5].forEach(() => tracer.startSpan('child').end()));
      assert.equal(spans().length, 2 * (kept + 1));
    });
  }
});

describe('the list of libraries', () => {
  it('counts what became of each span', () => {
    const { provider, tracer } = setUp({ policy: { ignoreUrls: ['/x'] } });
    tracer.startSpan('failed').setStatus({ code: api.SpanStatusCode.ERROR }).end();
    tracer.startSpan('leaked');
    tracer.runInRootSpan({ name: 'ignored', url: '/x' }, () => {});
    provider.libraries.disable('app@1');
    tracer.startSpan('suppressed');
    const { spansPerSecond, ...status } = statusOf(provider, 'app');
    assert.ok(spansPerSecond > 0);
    assert.deepEqual(status, {
      ...{ name: 'app', version: '1.0.0', enabled: false, rule: 'app@1', ruleSource: 'live', budget: undefined },
      ...{ started: 4, recorded: 2, suppressed: 1, errors: 1, open: 1, exportedBytes: 0 },
    });
  });

  it('gives the rate of the last ten seconds', () => {
    let now = 1_000_000;
    sinon.stub(performance, 'now').callsFake(() => now);
    const { provider, tracer } = setUp();
    for (const end = now + 30_000; now < end; now += 20) tracer.startSpan('span');
    assert.equal(statusOf(provider, 'app').spansPerSecond, 50);
    now += 11_000;
    assert.equal(statusOf(provider, 'app').spansPerSecond, 0);
  });

  it('is bounded, and rules still reach the names past the bound', () => {
    const { provider } = setUp();
    const tracers = Array.from({ length: 2500 }, (_, index) => provider.getTracer(`generated-${index}`));
    tracers.at(-1).startSpan('span').end();
    provider.libraries.disable('generated-2499');
    assert.deepEqual([tracers.at(-2).enabled(), tracers.at(-1).enabled()], [true, false]);
    assert.deepEqual([provider.libraries.list().length, statusOf(provider, '(other libraries)').recorded], [2001, 1]);
    assertWarnings(/more than 2000 tracer names/);
  });

  it('shows where open spans were started, with debugLeaks', () => {
    const provider = new TracerProvider({ debugLeaks: true });
    const tracer = provider.getTracer('leaky');
    const forgetful = () => tracer.startSpan('never ended');
    for (let index = 0; index < 3; index++) [forgetful(), tracer.span('fine', () => {})];
    const [site, ...others] = statusOf(provider, 'leaky').openSites;
    assert.match(site.stack, /^at forgetful .*libraries\.test\.js/);
    assert.deepEqual([site.open, others], [3, []]);
  });

  it('shows none of its own frames, however an open span was started', () => {
    for (const policy of [{}, { ignoreUrls: ['/healthz'] }, { sampleRatio: 0, keep: { errors: true } }]) {
      const provider = new TracerProvider({ debugLeaks: true, policy });
      const tracer = provider.getTracer('leaky');
      (function forgetful() {
        tracer.startSpan('root').createChildSpan({ name: 'child' });
      })();
      const firstFrames = statusOf(provider, 'leaky').openSites.map(({ stack }) => stack.split(' ')[1]);
      assert.deepEqual(firstFrames, ['forgetful', 'forgetful']);
    }
  });

  it('holds no leaked span or generated name, and reports a leak once it is collected', async () => {
    const source = `
      const { TracerProvider } = require('tracegate');
      const provider = new TracerProvider();
      const heapAfter = (from) => {
        for (let index = from; index < from + 100000; index++) provider.getTracer('name-' + index).startSpan('leak');
        gc();
        return process.memoryUsage().heapUsed;
      };
      console.log(-heapAfter(0) + heapAfter(100000));
      const debugged = new TracerProvider({ debugLeaks: true });
      (function forgetful() { debugged.getTracer('leaky').startSpan('lost'); })();
      setTimeout(gc, 1);
      setTimeout(() => debugged, 100);`;
    const { stdout, stderr } = await launch(createApp({ 'app.js': source }), ['--expose-gc', 'app.js']).ended;
    assert.ok(parseInt(stdout) < 1e6, `the heap grew by ${stdout}`);
    assert.match(stderr, /'leaky' never ended the span 'lost', started at forgetful/);
  });
});
