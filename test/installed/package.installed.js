// Installs the package as a user would, outside the checkout, on the Node that runs this. It needs the npm registry.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const esbuild = require('esbuild');
const { ROOT, SPAN_ID, family } = require('../support');
const { launch } = require('../support/app');
const { startCollector } = require('../support/collector');

const IS_NODE_20 = parseInt(process.versions.node) === 20;
const FIRST_EXAMPLE = [`GET /cart < ${SPAN_ID}`, 'load cart < GET /cart'];
const SERVED = ['GET', 'GET < GET', 'work < GET'];
const TSC = [require.resolve('typescript/bin/tsc'), '--strict', '--module', 'node20', '--target', 'es2022'];

describe(`the installed package on Node ${process.versions.node}`, () => {
  let scratch, tarball;
  const npm = (cwd, ...args) => execFileSync('npm', [...args, '--loglevel=error'], { cwd, encoding: 'utf8' });
  const versionIn = (folder, name) =>
    JSON.parse(fs.readFileSync(path.join(folder, 'node_modules', name, 'package.json'))).version;

  function install(...packages) {
    const folder = fs.mkdtempSync(path.join(scratch, 'app-'));
    fs.cpSync(path.join(__dirname, 'app'), folder, { recursive: true });
    fs.writeFileSync(path.join(folder, 'package.json'), '{ "name": "app" }');
    npm(folder, 'install', '--prefer-offline', ...packages);
    return folder;
  }

  async function run(folder, ...args) {
    const collector = await startCollector();
    const { code, stdout, stderr } = await launch(folder, args, { collector }).ended;
    assert.equal(code, 0, stdout + stderr);
    assert.doesNotMatch(stderr, /tracegate|Warning/);
    return family(collector.spans);
  }

  /** Compiled with no types of Node's, and with the package's own declarations checked. */
  async function assertFirstExampleWorks(folder) {
    for (const kind of ['cts', 'mts'])
      fs.copyFileSync(path.join(folder, 'first-example.ts'), path.join(folder, `first.${kind}`));
    await run(folder, ...TSC, 'first.cts', 'first.mts');
    for (const file of ['first.cjs', 'first.mjs']) assert.deepEqual(await run(folder, file), FIRST_EXAMPLE);
  }

  before(() => {
    scratch = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'tracegate-installed-')));
    tarball = path.join(scratch, npm(ROOT, 'pack', '--pack-destination', scratch).trim().split('\n').at(-1));
  });
  after(() => fs.rmSync(scratch, { recursive: true, force: true }));

  it('from npm pack brings the right line of OpenTelemetry and at most 12 packages, runs and type-checks', async () => {
    const folder = install(tarball);
    assert.match(
      `${versionIn(folder, '@opentelemetry/api')} ${versionIn(folder, '@opentelemetry/core')}`,
      IS_NODE_20 ? /^1\.9\.\d+ 2\./ : /^1\.10\.\d+ 3\./,
    );
    assert.ok(npm(folder, 'ls', '--all', '--parseable').trim().split('\n').length - 1 <= 12);
    await assertFirstExampleWorks(folder);
  });

  if (IS_NODE_20 || parseInt(process.versions.node) === 24) {
    it('from a git URL builds itself, runs and type-checks', async () => {
      await assertFirstExampleWorks(install(`git+${pathToFileURL(ROOT)}`));
    });
  }

  it('type-checks with the official parts of its line', async () => {
    const [stable, experimental] = IS_NODE_20 ? ['2', '0.223'] : ['3', '0.302'];
    const parts = [
      `sdk-trace@${stable}`,
      `resources@${stable}`,
      `exporter-trace-otlp-proto@${experimental}`,
      `instrumentation-http@${experimental}`,
    ];
    const folder = install(tarball, '@types/node@20', ...parts.map((name) => `@opentelemetry/${name}`));
    await run(folder, ...TSC, '--noEmit', '--skipLibCheck', '--types', 'node', 'official-types.ts');
  });

  it('works in CommonJS, an ES module, tsx, Jest and an esbuild bundle', async () => {
    const folder = install(tarball, 'tsx@4', 'jest@30');
    const build = (options) =>
      esbuild.buildSync({ absWorkingDir: folder, entryPoints: ['server.ts'], platform: 'node', ...options });
    build({ format: 'cjs', outfile: 'server.cjs' });
    build({ format: 'esm', outfile: 'server.mjs' });
    assert.deepEqual(await run(folder, '--require', 'tracegate/register', 'server.cjs'), SERVED);
    assert.deepEqual(await run(folder, '--import', 'tracegate/register', 'server.mjs'), SERVED);
    assert.deepEqual(await run(folder, 'node_modules/.bin/tsx', '--import', 'tracegate/register', 'server.ts'), SERVED);
    assert.deepEqual(
      await run(folder, 'node_modules/.bin/jest', '--testMatch', '**/jest.case.js', '--no-cache'),
      SERVED,
    );
    const alone = fs.mkdtempSync(path.join(scratch, 'bundle-'));
    build({ bundle: true, inject: ['tracegate/register'], outfile: path.join(alone, 'bundle.js') });
    assert.deepEqual(await run(alone, 'bundle.js'), SERVED);
  });

  for (const [when, prologue] of [
    ['after', ''],
    ['before', `require('old-api').diag.setLogger(console, 30);`],
  ]) {
    it(`serves an older copy of the API that is first used ${when} it`, async () => {
      const folder = install(tarball, 'old-api@npm:@opentelemetry/api@1.4.1');
      const source = `${prologue} require('tracegate').start().span('root', () =>
        require('old-api').trace.getTracer('old').startActiveSpan('old', (span) => {
          require('@opentelemetry/api').trace.getTracer('new').startSpan('new').end();
          span.end();
        }));`;
      fs.writeFileSync(path.join(folder, 'app.js'), source);
      assert.deepEqual(await run(folder, 'app.js'), ['new < old', 'old < root', 'root']);
    });
  }
});
