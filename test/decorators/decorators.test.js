const assert = require('node:assert/strict');
const path = require('node:path');
const api = require('@opentelemetry/api');
const official = require('@opentelemetry/sdk-trace');
const rx = require('rxjs');
const { AsyncLocalStorageContextManager } = require('tracegate');
const { Monitor, getDefaultMeasureMeter } = require('tracegate/decorators');
const { assertWarnings, family, setUp, sleep } = require('../support');
const { launchTraced } = require('../support/app');
const { startCollector } = require('../support/collector');
const { compile } = require('../support/compile');
const { get } = require('../support/traffic');

const fixture = (name) => path.join(__dirname, 'fixtures', name);

for (const experimentalDecorators of [false, true]) {
  describe(`${experimentalDecorators ? 'experimental' : 'standard'} decorators`, () => {
    let code, loaded, shop, traced;
    const inTrace = (work) => traced.tracer.span('root', work);

    before(() => (code = compile(fixture('shop.ts'), { experimentalDecorators })));
    beforeEach(() => {
      new Function('exports', 'require', code)((loaded = {}), require);
      shop = new loaded.Outlet();
      traced = setUp();
      traced.provider.register();
    });

    it('trace public methods inside a trace, and nothing outside one', () => {
      assert.deepEqual([shop.buy('tea', 1), traced.names()], [2, ['take tea']]);
      traced.exporter.reset();
      inTrace(() => [shop.buy('tea', 1), loaded.Shop.open(), loaded.Shop.helper()]);
      assert.deepEqual(family(traced.spans()), ['Shop.buy < root', 'Shop.open < root', 'root', 'take tea < Shop.buy']);
      const { attributes, status } = traced.named('Shop.buy');
      assert.deepEqual(
        [attributes, status],
        [{ 'monitoring.class': 'Shop', 'monitoring.method': 'buy', 'code.function.name': 'Shop.buy' }, { code: 1 }],
      );
    });

    it('keep the name, length and kind of a method', () => {
      assert.deepEqual([shop.buy.name, shop.buy.length, shop.pay.constructor.name], ['buy', 2, 'AsyncFunction']);
    });

    it('record and rethrow errors, and count them', async () => {
      const error = new RangeError('late');
      inTrace(() => assert.throws(() => shop.buy('tea', 9), /no stock/));
      await assert.rejects(
        inTrace(() => shop.pass(() => Promise.reject(error))),
        (thrown) => thrown === error,
      );
      const failed = ['Shop.buy', 'Shop.pass']
        .map(traced.named)
        .map(({ status, events }) => [status.message, events[0].name]);
      assert.deepEqual(failed, [
        ['Error: no stock', 'exception'],
        ['RangeError: late', 'exception'],
      ]);
      assert.deepEqual(
        loaded.transport.observations.map(({ name, labels }) => [name, labels]),
        [
          ['Shop_buy_duration_ms', { item: 'TEA' }],
          ['passed_ms', undefined],
        ],
      );
      assert.deepEqual(
        Object.entries(loaded.meter.getAll()).map(([name, it]) => [name, it.countOfUses, it.countOfErrors]),
        [
          ['Shop.buy', 1, 1],
          ['Named.pass', 1, 1],
        ],
      );
    });

    it('wait for a promise', async () => {
      const pending = inTrace(() => shop.pass(() => sleep(20, 'done')));
      assert.deepEqual([traced.names(), loaded.transport.observations], [[], []]);
      assert.equal(await pending, 'done');
      assert.ok(loaded.transport.observations[0].durationMs > 15 && traced.named('Shop.pass').duration[1] > 15e6);
    });

    it('keep the private state of a subclass of Promise or Observable', async () => {
      const withSecret = (Base) =>
        class extends Base {
          #secret = 7;
          reveal() {
            return this.#secret;
          }
        };
      const failing = shop.pass(() => withSecret(Promise).reject(new Error('handled')));
      assert.deepEqual([failing.reveal(), shop.stream(new (withSecret(rx.Observable))()).reveal()], [7, 7]);
      await assert.rejects(failing, /handled/);
      assert.equal(loaded.meter.getMetrics('Named.pass').countOfErrors, 1);
    });

    it('return a lazy thenable untouched', () => {
      class LazyPromise extends Promise {
        then() {
          assert.fail('started');
        }
      }
      for (const lazy of [{ then: () => assert.fail('started') }, new LazyPromise(() => {})])
        assert.equal(
          inTrace(() => shop.pass(() => lazy)),
          lazy,
        );
      assert.equal(loaded.transport.observations.length, 2);
    });

    it("let a method's own options win, and its tracer be disabled by name", async () => {
      await inTrace(() => shop.pay());
      const { kind, instrumentationScope } = traced.named('Till.pay');
      assert.deepEqual(
        [traced.names(), kind, instrumentationScope.name],
        [['Till.pay', 'root'], api.SpanKind.CLIENT, 'till'],
      );
      traced.exporter.reset();
      traced.provider.libraries.disable('tracegate/monitor');
      inTrace(() => shop.buy('tea', 1));
      assert.deepEqual(family(traced.spans()), ['root', 'take tea < root']);
    });

    it('take allowedMethods as a list, a RegExp or a predicate', () => {
      for (const Limited of loaded.limited)
        inTrace(() => ['a', 'b', '_c'].forEach((method) => new Limited()[method]()));
      assert.equal(traced.names().join(' '), 'Limited.a Limited._c root Limited.b root Limited.b root');
    });

    it('observe without labels when they throw', () => {
      assert.equal(shop.buy(null, 1), 2);
      assert.deepEqual(Object.keys(loaded.transport.observations[0]), ['name', 'durationMs']);
      assert.deepEqual(
        loaded.labelErrors.map(([error, args]) => [error.name, args]),
        [['TypeError', [null, 1]]],
      );
    });

    it('keep a throwing transport from the caller', () => {
      loaded.transport.observe = () => assert.fail('transport down');
      assert.equal(shop.buy('tea', 1), 2);
      assertWarnings(/transport threw: transport down/);
    });

    it('watch each subscription to an Observable, however it ends', async () => {
      const subject = new rx.Subject();
      await inTrace(async () => {
        const stream = shop.stream(subject);
        assert.ok(stream instanceof rx.Subject);
        const left = stream.subscribe();
        const collected = rx.lastValueFrom(stream.pipe(rx.toArray()));
        stream.next(1);
        left.unsubscribe();
        assert.equal(traced.names().length, 1);
        subject.complete();
        assert.deepEqual(await collected, [1]);
        await assert.rejects(rx.lastValueFrom(shop.stream(rx.throwError(() => new Error('failed')))), /failed/);
        assert.equal(await rx.firstValueFrom(shop.stream(rx.range(5, Infinity))), 5);
      });
      assert.deepEqual(
        traced.spans().map(({ status }) => status.code),
        [1, 1, 2, 1, 0],
      );
      assert.equal(loaded.transport.observations.length, 4);
    });

    it("run an Observable's work inside the span, and its subscriber outside", () => {
      const source = rx.defer(() => rx.of(traced.tracer.span('work', () => 1)));
      inTrace(() => shop.stream(source).subscribe(() => traced.tracer.span('reaction', () => {})));
      assert.deepEqual(family(traced.spans()), ['Shop.stream < root', 'reaction < root', 'root', 'work < Shop.stream']);
    });

    it('leave no span open for an Observable that nobody subscribes to', async () => {
      inTrace(() => shop.stream(rx.defer(() => assert.fail('started'))));
      await sleep(5);
      assert.deepEqual([traced.names(), loaded.transport.observations], [['root', 'Shop.stream'], []]);
    });

    it('use the default meter', () => {
      getDefaultMeasureMeter().destroy();
      new loaded.Defaults().work();
      assert.equal(getDefaultMeasureMeter().getMetrics('Defaults.work').countOfUses, 1);
    });

    it('work with the official provider', async () => {
      [api.trace, api.context].forEach((global) => global.disable());
      const exporter = new official.InMemorySpanExporter();
      api.trace.setGlobalTracerProvider(
        new official.TracerProvider({ spanProcessors: [new official.SimpleSpanProcessor({ exporter })] }),
      );
      api.context.setGlobalContextManager(new AsyncLocalStorageContextManager());
      api.trace.getTracer('app').startActiveSpan('root', (root) => (shop.buy('tea', 1), root.end()));
      assert.deepEqual(family(exporter.getFinishedSpans()), ['Shop.buy < root', 'root', 'take tea < Shop.buy']);
    });

    it('let an unhandled rejection surface, and a handled one not', async () => {
      const source = `const shop = new (require('./shop').Shop)();
        require('tracegate').get().span('root', () => {
          shop.pass(() => Promise.reject(new Error('handled'))).catch(() => {});
          shop.pass(() => Promise.reject(new Error('forgotten')));
          shop.pass(() => class extends Promise {}.reject(new Error('subclass')));
        });
        process.on('unhandledRejection', ({ message }) => console.log(message, Object.keys(require.cache).some((file) => file.includes('rxjs'))));`;
      const { stdout } = await launchTraced(source, { files: { 'shop.js': code } }).ended;
      assert.deepEqual(stdout.trim().split('\n').sort(), ['forgotten false', 'subclass false']);
    });
  });
}

describe('decorators', () => {
  it('refuse wrong options and places', () => {
    assert.throws(() => Monitor({ allowedMethods: 'a' }), /Monitor\.allowedMethods is 'a'/);
    assert.throws(
      () => Monitor()(undefined, { kind: 'field', name: 'total' }),
      /@Monitor is on 'total', but fits only a class or a method/,
    );
  });

  it('work in a NestJS application, guards included', async () => {
    const collector = await startCollector();
    const code = compile(fixture('nest.ts'), { experimentalDecorators: true, emitDecoratorMetadata: true });
    const app = launchTraced(code, {
      collector,
      packages: ['@nestjs/common', '@nestjs/core', '@nestjs/platform-express', 'reflect-metadata', 'rxjs'],
    });
    const url = `${await app.origin()}/users/7`;
    assert.deepEqual(
      [(await get(url)).statusCode, (await get(url, { headers: { role: 'admin' } })).body],
      [403, '{"id":"7"}'],
    );
    assert.equal((await app.stop()).signal, 'SIGTERM');
    assert.deepEqual(family(collector.spans), [
      'GET /users/:id',
      'GET /users/:id',
      'Users.find < UsersController.find',
      'UsersController.find < GET /users/:id',
    ]);
  });
});
