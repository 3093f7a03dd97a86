const assert = require('node:assert/strict');
const { NodeTracerProvider } = require('tracegate');
const { family } = require('../support');
const { createApp, launch, launchTraced, load } = require('../support/app');
const { startCollector } = require('../support/collector');

const WIDGET = {
  'node_modules/widget/package.json': '{ "name": "widget", "version": "2.1.0" }',
  'node_modules/widget/index.js': `exports.part = require('./lib/part'); exports.spin = () => 'spun';`,
  'node_modules/widget/lib/part.js': `module.exports = () => 'part';`,
};

const PLUGIN = `module.exports = [
  { versions: '<2', patch: () => console.log('wrong version') },
  { patch() { throw new Error('broken patch'); } },
  { versions: '2.x', patch(widget, tracer) { const { spin } = widget; widget.spin = Object.assign(() => tracer.span('spin', spin), { spin }); },
    unpatch(widget) { widget.spin = widget.spin.spin; console.log('unpatched'); } },
  { file: 'lib/part', intercept: (part, tracer) => () => tracer.span('part', part) },
];`;

/** An instrumentation in the official manner, for a package of that name. */
function officialFor(name, moduleName = 'widget') {
  return {
    [`node_modules/@opentelemetry/instrumentation-${name}/index.js`]: `
      const { InstrumentationBase, InstrumentationNodeModuleDefinition } = require('@opentelemetry/instrumentation');
      exports.Instrumentation = class extends InstrumentationBase {
        constructor(config) { super('@opentelemetry/instrumentation-${name}', '1.0.0', config); console.log('${name}', JSON.stringify(config)); }
        init() {
          return new InstrumentationNodeModuleDefinition('${moduleName}', ['*'], (exports) => {
            this._wrap(exports, 'spin', (spin) => () => (this.tracer.startSpan('${name}').end(), spin()));
            return exports;
          });
        }
      };`,
  };
}

async function run({ options = '{}', source, kind = 'cjs', files, env, before = '' }) {
  const collector = await startCollector();
  const all = {
    ...WIDGET,
    ...files,
    'tracing.cjs': `${before} require('tracegate').start(${options});`,
    [`app.${kind}`]: source,
  };
  const folder = createApp(all, ['@opentelemetry/instrumentation']);
  const result = await launch(folder, ['--require', './tracing.cjs', `app.${kind}`], { collector, env }).ended;
  assert.equal(result.code, 0, result.stderr);
  return { ...result, spans: collector.spans.map(({ library, name }) => `${library}: ${name}`) };
}

describe('a plugin of your own', () => {
  const options = `{ plugins: { widget: { path: './plugin.js' } } }`;

  for (const kind of ['cjs', 'mjs']) {
    it(`patches and intercepts in a .${kind} application, past a patch that throws, and is undone at shutdown`, async () => {
      const source = `${load(kind, 'widget', 'widget')} ${load(kind, '{ getProvider }', 'tracegate')}
        console.log(widget.spin(), widget.part()); getProvider().shutdown();`;
      const { spans, stdout, stderr } = await run({ options, source, kind, files: { 'plugin.js': PLUGIN } });
      assert.deepEqual([spans, stdout], [['widget: spin', 'widget: part'], 'spun part\nunpatched\n']);
      assert.equal(stderr, "tracegate: the plugin for 'widget' threw: broken patch\n");
    });
  }

  it('replaces the exports of a package that is imported', async () => {
    const options = `{ plugins: { widget: [{ intercept: (widget) => ({ ...widget, spin: () => 'replaced' }) }] } }`;
    const source = `import widget, { spin } from 'widget'; console.log(widget.spin(), spin());`;
    assert.equal((await run({ options, source, kind: 'mjs' })).stdout, 'replaced replaced\n');
  });

  for (const [what, setup, message] of [
    ['its file is missing', {}, /the plugin for 'widget' is skipped: Cannot find module '\.\/plugin\.js'/],
    [
      'it is no plugin',
      { files: { 'plugin.js': 'module.exports = [{}]' } },
      /is skipped: it must be an array of objects/,
    ],
    [
      'no version fits',
      { files: { 'plugin.js': `module.exports = [{ versions: '1', patch() {} }]` } },
      /has no patch for version 2\.1\.0/,
    ],
    [
      'its module came first',
      { files: { 'plugin.js': 'module.exports = []' }, before: `require('widget');` },
      /'widget' was loaded before tracegate started.*--import tracegate\/register/,
    ],
    [
      'it has neither path nor package',
      { options: '{ plugins: { expres: { enabled: true } } }' },
      /plugins\.expres has no effect/,
    ],
  ]) {
    it(`gets a warning when ${what}`, async () => {
      const { stdout, stderr } = await run({ options, source: `console.log(require('widget').spin())`, ...setup });
      assert.equal(stdout, 'spun\n');
      assert.match(stderr, message);
    });
  }

  it('has its options checked at construction', () => {
    const construct = (plugins) => () => new NodeTracerProvider({ spanProcessors: [], plugins });
    assert.throws(
      construct({ http: { requesthook() {} } }),
      /plugins\.http has no option 'requesthook'\. Did you mean 'requestHook'/,
    );
    assert.throws(
      construct({ express: { enabled: 'no' } }),
      /plugins\.express\.enabled is 'no', but must be true or false/,
    );
  });
});

describe('official instrumentations that are installed', () => {
  const source = `require('widget').spin()`;
  const files = { ...officialFor('widget'), ...officialFor('fs', 'other'), ...officialFor('express', 'other') };

  for (const [what, setup, stdout, isTraced] of [
    ['are found, except the built-in and the noisy', {}, 'widget {}\n', true],
    [
      'get their options from plugins',
      { options: '{ plugins: { widget: { depth: 2 }, fs: true } }' },
      'fs {}\nwidget {"depth":2}\n',
      true,
    ],
    [
      'are not made twice when passed',
      {
        options: `{ instrumentations: [new (require('@opentelemetry/instrumentation-widget').Instrumentation)({ own: 1 })] }`,
      },
      'widget {"own":1}\n',
      true,
    ],
    [
      'are not loaded when plugins turns them off',
      { options: '{ plugins: { widget: { enabled: false } } }' },
      '',
      false,
    ],
    ['obey OTEL_NO_PATCH_MODULES', { env: { OTEL_NO_PATCH_MODULES: 'widget' } }, '', false],
    [
      'obey the disabled list',
      { env: { OTEL_NODE_DISABLED_INSTRUMENTATIONS: '@opentelemetry/instrumentation-widget' } },
      '',
      false,
    ],
    ['obey the enabled list', { env: { OTEL_NODE_ENABLED_INSTRUMENTATIONS: 'fs' } }, 'fs {}\n', false],
  ]) {
    it(what, async () => {
      const result = await run({ source, files, ...setup });
      assert.deepEqual(
        [result.stdout, result.stderr, result.spans],
        [stdout, '', isTraced ? ['@opentelemetry/instrumentation-widget: widget'] : []],
      );
    });
  }

  for (const [what, widget] of Object.entries({
    'a CommonJS package': {},
    'an ES module package': {
      'node_modules/widget/package.json':
        '{ "name": "widget", "version": "2.1.0", "type": "module", "main": "index.js" }',
      'node_modules/widget/index.js': `export const spin = () => 'spun';`,
    },
  })) {
    it(`trace ${what} that is imported`, async () => {
      const { spans, stderr } = await run({
        kind: 'mjs',
        source: `import { spin } from 'widget'; spin();`,
        files: { ...files, ...widget },
      });
      assert.deepEqual([spans, stderr], [['@opentelemetry/instrumentation-widget: widget'], '']);
    });
  }

  it('are reported and skipped when they cannot be loaded', async () => {
    const broken = { 'node_modules/@opentelemetry/instrumentation-broken/index.js': `throw new Error('too new')` };
    const { spans, stderr } = await run({ source, files: { ...files, ...broken } });
    assert.deepEqual(
      [spans.length, stderr],
      [1, 'tracegate: @opentelemetry/instrumentation-broken is installed, but could not be loaded: too new\n'],
    );
  });

  for (const kind of ['cjs', 'mjs']) {
    it(`trace real gRPC once in a .${kind} application`, async () => {
      const collector = await startCollector();
      const source = `${load(kind, 'grpc', '@grpc/grpc-js')}
        const same = (bytes) => bytes;
        const service = { Ping: { path: '/test.Echo/Ping', requestSerialize: same, requestDeserialize: same, responseSerialize: same, responseDeserialize: same } };
        const server = new grpc.Server();
        server.addService(service, { Ping: (call, done) => done(null, call.request) });
        server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (error, port) => {
          const client = new (grpc.makeGenericClientConstructor(service, 'Echo'))('127.0.0.1:' + port, grpc.credentials.createInsecure());
          client.Ping(Buffer.from('a'), () => (client.close(), server.tryShutdown(() => {})));
        });`;
      const packages = ['@grpc/grpc-js', ['@opentelemetry/instrumentation-grpc', 'official-grpc']];
      assert.equal((await launchTraced(source, { kind, collector, packages }).ended).stderr, '');
      const named = collector.spans.map((span) => ({
        ...span,
        name: `${span.kind === 2 ? 'server' : 'client'} ${span.library}`,
      }));
      assert.deepEqual(family(named), [
        `client ${packages[1][0]}`,
        `server ${packages[1][0]} < client ${packages[1][0]}`,
      ]);
    });
  }

  it("name our server span when Express's is passed", async () => {
    const collector = await startCollector();
    const source = `require('tracegate').start({ instrumentations: [new (require('official-express').ExpressInstrumentation)()] });
      const server = require('express')().get('/users/:id', (request, response) => response.end())
        .listen(0, '127.0.0.1', () => fetch('http://127.0.0.1:' + server.address().port + '/users/1').then(() => server.close()));`;
    await launch(createApp({ 'app.js': source }, ['express', 'official-express']), ['app.js'], { collector }).ended;
    const ofServer = collector.spans.filter(({ kind }) => kind === 2);
    assert.deepEqual(
      ofServer.map(({ name }) => name),
      ['GET /users/:id'],
    );
    assert.ok(
      collector.spans.some(
        ({ library, parentSpanId }) => library.endsWith('-express') && parentSpanId === ofServer[0].spanId,
      ),
    );
  });
});
