const assert = require('node:assert/strict');
const { performance } = require('node:perf_hooks');
const { MeterProvider, MetricReader } = require('@opentelemetry/sdk-metrics');
const fc = require('fast-check');
const promClient = require('prom-client');
const sinon = require('sinon');
const { FunctionMeter, InMemoryTransport, MeterTransport, PromClientTransport } = require('tracegate/decorators');
const { assertWarnings, cleanups } = require('../support');
const { launchTraced } = require('../support/app');

describe('histogram transports', () => {
  it('record into an OpenTelemetry meter', async () => {
    const reader = new (class extends MetricReader {})();
    const transport = new MeterTransport(new MeterProvider({ readers: [reader] }).getMeter('app'));
    for (const millis of [2, 4]) transport.observe('work_ms', millis, { kind: 'a' });
    const [{ descriptor, dataPoints }] = (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics;
    const [{ attributes, value }] = dataPoints;
    assert.deepEqual(
      [descriptor.name, descriptor.unit, attributes, value.count, value.sum],
      ['work_ms', 'ms', { kind: 'a' }, 2, 6],
    );
  });

  it('record into prom-client, with labels that appear later and names that it would refuse', async () => {
    const registry = new promClient.Registry();
    const transport = new PromClientTransport(promClient, { registry, buckets: [5] });
    transport.observe('$hop.work_ms', 1);
    transport.observe('$hop.work_ms', 2, { 'user.kind': 'a' });
    transport.observe('$hop.work_ms', 4, { 'user.kind': 'b', ok: true });
    transport.observe('$hop.work_ms', 8, { 'user.kind': 'a' });
    assert.deepEqual(
      (await registry.metrics()).split('\n').filter((line) => line.includes('_sum')),
      ['_hop_work_ms_sum 1', '_hop_work_ms_sum{user_kind="a"} 10', '_hop_work_ms_sum{user_kind="b",ok="true"} 4'],
    );
  });

  it('keep a bounded number in memory', () => {
    const transport = new InMemoryTransport();
    for (let index = 0; index <= 100_000; index++) transport.observe('a', index);
    assert.deepEqual(
      [transport.observations.length, transport.dropped, transport.observations.at(-1)],
      [50_001, 50_000, { name: 'a', durationMs: 100_000 }],
    );
  });
});

describe('FunctionMeter', () => {
  let now, meter, take;
  beforeEach(() => {
    now = 0;
    sinon.replace(performance, 'now', () => now);
    meter = new FunctionMeter();
    take = meter.decorate('take', (millis) => (now += millis));
    cleanups.push(() => meter.destroy());
  });

  it('counts uses, errors and times', async () => {
    sinon.useFakeTimers({ now: 1.7e12, toFake: ['Date'] });
    const load = meter.decorateAsync(
      'load',
      async (millis) => (await null, (now += millis), millis > 5 && assert.fail('slow')),
    );
    await load(2);
    await assert.rejects(load(10));
    const { percentiles, ...metrics } = meter.getMetrics('load');
    assert.deepEqual(metrics, {
      ...{ countOfUses: 2, countOfErrors: 1, totalExecutionTime: 12, minExecutionTime: 2, maxExecutionTime: 10 },
      lastCall: { executionTime: 10, failed: true, endedAt: 1.7e12 },
    });
    assert.deepEqual(Object.values(percentiles).map(Math.round), [2, 10, 10, 10]);
  });

  it('gives percentiles within 2% of the exact ones', () => {
    fc.assert(
      fc.property(
        fc.array(fc.double({ min: 0.001, max: 1e6, noNaN: true }), { minLength: 1, maxLength: 300, size: 'max' }),
        (times) => {
          [meter.stop(), meter.start()];
          for (const millis of times) [(now = 0), take(millis)];
          for (const [name, estimate] of Object.entries(meter.getMetrics('take').percentiles)) {
            const exact = times.toSorted((a, b) => a - b)[Math.ceil((name.slice(1) / 100) * times.length) - 1];
            assert.ok(Math.abs(estimate / exact - 1) <= 0.02, `${name}: ${estimate} for ${exact}`);
          }
        },
      ),
    );
  });

  it('resets at stop, forgets a deleted function, and leaves functions working when destroyed', () => {
    const usesAfter = (change) => (change(), take(1), meter.getMetrics('take')?.countOfUses);
    const changes = [
      () => {},
      () => meter.stop(),
      () => meter.start(),
      () => meter.deleteFunc('take'),
      () => meter.destroy(),
    ];
    assert.deepEqual([changes.map(usesAfter), now, meter.getAll()], [[1, 0, 1, undefined, undefined], 5, {}]);
  });

  it('reports on one shared timer, in order of subscription, past a listener that throws', () => {
    const clock = sinon.useFakeTimers({ now: Date.now(), toFake: ['Date', 'setTimeout', 'clearTimeout'] });
    const other = new FunctionMeter();
    const calls = [];
    take(1);
    const unsubscribe = meter.subscribe(200, (all) => calls.push(`slow ${all.take.countOfUses}`));
    other.subscribe(100, () => assert.fail('broken'));
    meter.subscribe(100, () => calls.push('fast'));
    assert.equal(clock.countTimers(), 1);
    clock.tick(200);
    unsubscribe();
    clock.tick(200);
    assert.deepEqual(calls, ['fast', 'slow 1', 'fast', 'fast', 'fast']);
    [meter, other].forEach((it) => it.destroy());
    assert.equal(clock.countTimers(), 0);
    assertWarnings(/listener threw: broken/);
  });

  it('does not keep the process alive', async () => {
    assert.equal(
      (await launchTraced(`new (require('tracegate/decorators').FunctionMeter)().subscribe(10, () => {})`).ended).code,
      0,
    );
  });
});
