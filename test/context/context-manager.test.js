const assert = require('node:assert/strict');
const { EventEmitter } = require('node:events');
const api = require('@opentelemetry/api');
const fc = require('fast-check');
const { AsyncLocalStorageContextManager, Random64BitIdGenerator, RandomIdGenerator } = require('tracegate');
const { sleep } = require('../support');

const KEYS = [Symbol('a'), Symbol('b'), api.createContextKey('OpenTelemetry Context Key SPAN')];
const manager = new AsyncLocalStorageContextManager();
const contextWith = (value) => manager.active().setValue(KEYS[0], value);
const activeValue = () => manager.active().getValue(KEYS[0]);

describe('the context manager', () => {
  after(() => manager.disable());

  it("has contexts that behave as the API's, and never change", () => {
    fc.assert(
      fc.property(fc.array(fc.tuple(fc.nat(), fc.constantFrom(...KEYS), fc.option(fc.nat()))), (steps) => {
        const pairs = [[manager.active(), api.ROOT_CONTEXT]];
        for (const [from, key, value] of steps) {
          pairs.push(
            pairs[from % pairs.length].map((it) => (value === null ? it.deleteValue(key) : it.setValue(key, value))),
          );
        }
        for (const [ours, theirs] of pairs)
          for (const key of KEYS) assert.equal(ours.getValue(key), theirs.getValue(key));
      }),
    );
  });

  it('keeps concurrent contexts apart', async () => {
    const seen = [3, 1, 2].map((delay) => manager.with(contextWith(delay), () => sleep(delay).then(activeValue)));
    assert.deepEqual([await Promise.all(seen), activeValue()], [[3, 1, 2], undefined]);
  });

  it('binds a function, with its this, arguments and length', () => {
    const bound = manager.bind(contextWith('bound'), function (a, b) {
      return [this, a, b, activeValue()];
    });
    assert.deepEqual([bound.call(Math, 1, 2), bound.length], [[Math, 1, 2, 'bound'], 2]);
  });

  it('binds an emitter, and leaves its listeners as they are', () => {
    const seen = [];
    const listener = () => seen.push(activeValue());
    const emitter = manager.bind(contextWith('bound'), new EventEmitter());
    emitter.once('event', listener).on('event', listener).emit('event');
    assert.deepEqual(emitter.listeners('event'), [listener]);
    assert.deepEqual([emitter.off('event', listener).emit('event'), seen], [false, ['bound', 'bound']]);
  });

  it('attaches a context until the token is disposed', () => {
    manager.with(contextWith('outer'), () => {
      const token = manager.attach(contextWith('attached'));
      assert.equal(activeValue(), 'attached');
      token.dispose();
      assert.equal(activeValue(), 'outer');
    });
  });
});

describe('the id generators', () => {
  it('give distinct, valid ids over many refills of the pool', () => {
    const generator = new RandomIdGenerator();
    const ids = Array.from({ length: 5000 }, () => `${generator.generateTraceId()}-${generator.generateSpanId()}`);
    assert.ok(ids.every((id) => /^[0-9a-f]{32}-[0-9a-f]{16}$/.test(id)));
    assert.equal(new Set(ids.flatMap((id) => id.match(/[0-9a-f]{16}/g))).size, 15_000);
    assert.match(new Random64BitIdGenerator().generateTraceId(), /^0{16}[0-9a-f]{16}$/);
  });
});
