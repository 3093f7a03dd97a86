const assert = require('node:assert/strict');
const { performance } = require('node:perf_hooks');
const { inspect } = require('node:util');
const api = require('@opentelemetry/api');
const sinon = require('sinon');
const { IS_THIRD_LINE, assertWarnings, setUp } = require('../support');

const millisOf = ([seconds, nanos]) => seconds * 1000 + nanos / 1e6;
const start = (options, providerOptions) => setUp(providerOptions).tracer.startSpan('span', options);

describe('a span', () => {
  describe('in time', () => {
    it('is finer than a millisecond, and agrees with the wall clock', () => {
      const before = Date.now();
      const starts = Array.from({ length: 20 }, () => start().startTime);
      assert.ok(starts.some(([, nanos]) => nanos % 1e6 !== 0));
      for (const time of starts) assert.ok(millisOf(time) > before - 3 && millisOf(time) < Date.now() + 4);
    });

    it('follows the wall clock after a step, while an open span keeps its true length', () => {
      const { tracer } = setUp();
      for (const step of [3_600_000, -3_600_000]) {
        const open = tracer.startSpan('open');
        const now = Date.now() + step;
        const clock = sinon.useFakeTimers({ now, toFake: ['Date'] });
        const next = tracer.startSpan('next');
        open.end();
        clock.restore();
        assert.ok(Math.abs(millisOf(next.startTime) - now) < 3);
        assert.ok(millisOf(open.duration) >= 0 && millisOf(open.duration) < 60_000);
      }
    });

    it('takes every kind of time input', () => {
      assert.deepEqual(start({ startTime: [1.7e9, 123456789] }).startTime, [1.7e9, 123456789]);
      assert.deepEqual(start({ startTime: [1.7e9, 2.5e9] }).startTime, [1.7e9 + 2, 5e8]);
      assert.deepEqual(start({ startTime: new Date(1.7e12 + 5) }).startTime, [1.7e9, 5e6]);
      assert.deepEqual(start({ startTime: 1.7e12 + 0.25 }).startTime, [1.7e9, 250000]);
      const before = Date.now();
      for (const startTime of [performance.now(), NaN, -1, 1e300, new Date(NaN), 'yesterday', [1], null]) {
        const millis = millisOf(start({ startTime }).startTime);
        assert.ok(millis > before - 3 && millis < Date.now() + 4, inspect(startTime));
      }
    });

    it('never has a negative duration', () => {
      const span = start({ startTime: Date.now() + 1e6 });
      span.end();
      assert.deepEqual([span.duration, span.endTime], [[0, 0], span.startTime]);
    });
  });

  describe('with attributes', () => {
    it('copies nested values, and converts big integers and dates', () => {
      const nested = { list: [1, 'a', null], bytes: Uint8Array.of(1), gone: undefined };
      const span = start({
        attributes: { nested, small: 5n, large: 2n ** 70n, when: new Date(0), zero: 0, empty: '' },
      });
      nested.list.push('late');
      nested.bytes[0] = 9;
      assert.deepEqual(span.attributes, {
        nested: { list: [1, 'a', null], bytes: Uint8Array.of(1) },
        ...{ small: 5, large: '1180591620717411303424', when: '1970-01-01T00:00:00.000Z', zero: 0, empty: '' },
      });
    });

    it('keeps null only where the API has it as a value', () => {
      assert.deepEqual(start({ attributes: { a: null } }).attributes, IS_THIRD_LINE ? { a: null } : {});
    });

    it('drops, counts and reports what is not data', () => {
      const cycle = [];
      cycle.push(cycle);
      const enormous = Array.from({ length: 40 }).reduce((inner) => [inner, inner], 1);
      const attributes = {
        cycle,
        enormous,
        fn() {},
        map: new Map(),
        '': 1,
        get broken() {
          throw new Error('no');
        },
        kept: 1,
      };
      const span = start({ attributes });
      assert.deepEqual([span.attributes, span.droppedAttributesCount], [{ kept: 1 }, 6]);
      assertWarnings(/the attribute 'cycle' was dropped/);
    });

    it('treats __proto__ as a key like any other', () => {
      const { attributes } = start().setAttribute('__proto__', { polluted: true });
      assert.deepEqual([Object.keys(attributes), attributes.polluted], [['__proto__'], undefined]);
    });

    it('cuts strings at any depth without splitting a character, and takes a limit of 0', () => {
      const attributes = { text: 'ab😀', nested: [{ text: 'abcdef' }], bytes: Uint8Array.of(1, 2, 3, 4) };
      const cutTo = (attributeValueLengthLimit) =>
        start({ attributes }, { spanLimits: { attributeValueLengthLimit } }).attributes;
      assert.deepEqual(cutTo(3), { text: 'ab', nested: [{ text: 'abc' }], bytes: Uint8Array.of(1, 2, 3) });
      assert.equal(cutTo(0).text, '');
    });

    it('stops at 128, still overwrites, and says so', () => {
      const span = start();
      for (let index = 0; index < 130; index++) span.setAttribute(`key${index}`, index);
      span.setAttribute('key3', 'new').end();
      assert.deepEqual(
        [Object.keys(span.attributes).length, span.droppedAttributesCount, span.attributes.key3],
        [128, 2, 'new'],
      );
      assertWarnings(/the span 'span' of 'app' lost attributes/);
    });

    it('empties what is deeper than 64', () => {
      const deep = Array.from({ length: 70 }).reduce((inner) => [inner], 'core');
      assert.equal(
        JSON.stringify(start({ attributes: { deep } }).attributes.deep),
        `${'['.repeat(64)}null${']'.repeat(64)}`,
      );
    });
  });

  it("records an error's causes, even in a circle", () => {
    const root = new Error('disk full');
    const error = new Error('save failed', { cause: new AggregateError([root, 'plain text'], 'all failed') });
    root.cause = error;
    const span = start();
    span.recordException(error);
    const headings = span.events[0].attributes['exception.stacktrace']
      .split('\n')
      .filter((line) => !line.startsWith(' '));
    assert.deepEqual(headings, [
      'Error: save failed',
      'Caused by: AggregateError: all failed',
      'Caused by: Error: disk full',
      'Caused by: plain text',
    ]);
  });

  it('keeps a link with no ids, and drops one with malformed ids', () => {
    const span = start({
      links: [{ context: api.INVALID_SPAN_CONTEXT, attributes: { why: 1 } }, { context: { traceId: 'x' } }],
    });
    assert.deepEqual([span.links.map(({ attributes }) => attributes), span.droppedLinksCount], [[{ why: 1 }], 1]);
    assertWarnings(/a link was dropped/);
  });

  it('can be logged without showing its provider', () => {
    const span = start({ attributes: { a: 1 } });
    assert.deepEqual(JSON.parse(JSON.stringify(span)).attributes, { a: 1 });
    assert.doesNotMatch(inspect(span, { depth: 10 }), /pipeline|exporter/i);
  });
});
