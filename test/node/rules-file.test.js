const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const Ajv = require('ajv');
const fc = require('fast-check');
const sinon = require('sinon');
const { AlwaysOffSampler, AlwaysOnSampler, NodeTracerProvider } = require('tracegate');
const schema = require('tracegate/rules.schema.json');
const { assertWarnings, setUp, sleep, tempFolder, until, warnings } = require('../support');
const { launchTraced } = require('../support/app');

const OFF = '{ "disabledLibraries": ["app"] }';
const WHOLE = {
  version: 1,
  disabledLibraries: ['app@<2', 'é'],
  libraryBudgets: { app: { maxSpansPerSecond: 5 } },
  policy: {
    ignoreUrls: ['/x', { regex: '^/ping\\d', flags: 'i' }],
    ignoreMethods: ['HEAD'],
    contextHeaderBehavior: 'require',
    sampleRatio: 1,
    maxTracesPerSecond: 9,
  },
};

function following(content, options) {
  const rulesFile = path.join(tempFolder(), 'rules.json');
  if (content !== undefined) fs.writeFileSync(rulesFile, content);
  return { rulesFile, ...setUp({ rulesFile, ...options }, NodeTracerProvider) };
}

describe('the rules file', () => {
  const text = JSON.stringify(WHOLE, null, 2);
  for (const [form, content] of Object.entries({
    'plain JSON': text,
    'a BOM and CRLF': `\ufeff${text.replaceAll('\n', '\r\n')}`,
    'UTF-16': Buffer.from(`\ufeff${text}`, 'utf16le'),
    'UTF-16, big end first and with no BOM': Buffer.from(text, 'utf16le').swap16(),
    'comments and trailing commas': `// rules\n${text.replace(/\n( *[\]}])/g, ', /* "x", */\n$1')} // end`,
    'another letter case': text
      .replace('disabledLibraries', 'DisabledLibraries')
      .replace('require', 'Require')
      .replace('maxSpansP', 'maxspansp'),
  })) {
    it(`is read whole as ${form}`, () => {
      const { provider, tracer } = following(content);
      assert.deepEqual(
        [tracer.enabled(), provider.getTracer('é').enabled(), provider.libraries.list()[0].budget],
        [false, false, { maxSpansPerSecond: 5 }],
      );
      const rules = [{ url: '/x' }, { url: '/PING1' }, { method: 'HEAD' }, {}].map((it) => provider.explain(it).rule);
      assert.deepEqual(rules, ['ignoreUrls', 'ignoreUrls', 'ignoreMethods', 'contextHeaderBehavior']);
      assertWarnings();
    });
  }

  const validate = new Ajv().compile(schema);
  it('has a schema that takes what it takes', () => assert.ok(validate(WHOLE)));

  for (const [content, message] of [
    [{ disabledLibrarys: [] }, /no option 'disabledLibrarys'\. Did you mean 'disabledLibraries'\?/],
    [
      { disabledLibraries: ['app'], policy: { sampleRatio: 7 } },
      /policy\.sampleRatio is 7, but must be a number from 0 to 1/,
    ],
    [{ policy: { sampler: 'x' } }, /policy has no option 'sampler'/],
    [{ policy: { ignoreUrls: [{ pattern: 'x' }] } }, /ignoreUrls\[0\] has no option 'pattern'/],
    [{ version: 2, novelty: 1 }, /version is 2, but must be 1/],
    [{ libraryBudgets: { app: 5 } }, /libraryBudgets\['app'\] is 5, but must be an object/],
    [[], /the file is \[\], but must be an object/],
    ['{"policy":{"ignoreUrls":[{"regex":"("}]}}', /ignoreUrls\[0\]: Invalid regular expression/],
    ['{\n  "disabledLibraries": ["app"\n}', /line 3, column 1: expected ',' or '\]'/],
    ['{"policy": {}, "policy": {}}', /the key 'policy' is there twice/],
    ['['.repeat(100_000), /nested more than 32 deep/],
    ['', /it is empty/],
    [Buffer.from('{"disabledLibraries":["\xe9"]}', 'latin1'), /not UTF-8 or UTF-16/],
    [OFF.padEnd(2 ** 20 + 1), /the limit is 1 MiB/],
  ]) {
    it(`is refused, all of it, with ${message}`, () => {
      const isData = typeof content === 'object' && !Buffer.isBuffer(content);
      assert.equal(following(isData ? JSON.stringify(content) : content).tracer.enabled(), true);
      assertWarnings(message);
      if (isData) assert.equal(validate(content), false);
    });
  }

  it('has a parser that agrees with JSON.parse on strings, and fails cleanly on garbage', () => {
    const name = fc.string({ unit: 'binary', minLength: 1 }).map((it) => `a${it.replace(/[@*]/g, '')}z`);
    fc.assert(
      fc.property(name, fc.nat(40), fc.string(), (library, at, garbage) => {
        const content = JSON.stringify({ disabledLibraries: [library] });
        assert.equal(following(content).provider.getTracer(library).enabled(), false);
        following(content.slice(0, at) + garbage + content.slice(at + 1));
        for (const line of warnings.splice(0))
          assert.match(line, /is ignored: (line \d+, column \d+|the file|disabledLibraries)/);
      }),
      { numRuns: 100 },
    );
  });

  it('applies on top of code and environment, and gives back what was there', async () => {
    process.env.TRACEGATE_DISABLED_LIBRARIES = 'app';
    const file = { disabledLibraries: ['!app'], policy: { ignoreUrls: ['/file'], sampleRatio: 0 } };
    const { provider, tracer, rulesFile } = following(JSON.stringify(file), {
      sampler: new AlwaysOnSampler(),
      policy: { ignoreUrls: ['/code'] },
    });
    const state = () => [
      tracer.enabled(),
      ...['/code', '/file', '/other'].map((url) => provider.explain({ url }).traced),
    ];
    assert.deepEqual(state(), [true, false, false, false]);
    fs.writeFileSync(rulesFile, '{}');
    await until(() => !tracer.enabled());
    assert.deepEqual(state(), [false, false, true, true]);
  });

  it("narrows what the provider's sampler takes, and never widens it", () => {
    const tracedBy = (sampler) => {
      const { tracer } = following('{ "policy": { "maxTracesPerSecond": 0.1 } }', { sampler });
      return [1, 2, 3].filter(() => tracer.startSpan('root').isRecording()).length;
    };
    assert.deepEqual([new AlwaysOnSampler(), new AlwaysOffSampler()].map(tracedBy), [1, 0]);
  });

  it('is seen within two seconds of being created, rewritten or renamed over', async () => {
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const { tracer, rulesFile } = following(undefined);
    assertWarnings(/it does not exist\. It applies once it is fit/);
    const applies = async (isOn) => {
      for (let millis = 0; millis < 2000 && tracer.enabled() !== isOn; millis += 500) {
        clock.tick(500);
        await until(() => clock.countTimers() > 0);
      }
      assert.equal(tracer.enabled(), isOn);
    };
    fs.writeFileSync(rulesFile, OFF);
    await applies(false);
    const { atime, mtime } = fs.statSync(rulesFile);
    fs.writeFileSync(rulesFile, OFF.replace('app', 'ppa'));
    fs.utimesSync(rulesFile, atime, mtime);
    await applies(true);
    fs.writeFileSync(`${rulesFile}.new`, OFF);
    fs.renameSync(`${rulesFile}.new`, rulesFile);
    await applies(false);
  });

  it('keeps the last good rules when it breaks or goes, and says so once each', async () => {
    const { tracer, rulesFile } = following(OFF);
    fs.writeFileSync(rulesFile, '{ "disabledLibraries": [');
    await until(() => warnings.length === 1);
    await sleep(1100);
    fs.rmSync(rulesFile);
    await until(() => warnings.length === 2);
    assert.equal(tracer.enabled(), false);
    assertWarnings(/line 1, column 25: expected a value.*The last good rules stay/, /it does not exist/);
  });

  it('steers two processes through a ConfigMap update, and keeps neither alive', async () => {
    const folder = tempFolder();
    const publish = (version, content) => {
      fs.mkdirSync(path.join(folder, version));
      fs.writeFileSync(path.join(folder, version, 'rules.json'), content);
      fs.symlinkSync(version, path.join(folder, '..data_tmp'));
      fs.renameSync(path.join(folder, '..data_tmp'), path.join(folder, '..data'));
    };
    publish('..v1', '{}');
    fs.symlinkSync('..data/rules.json', path.join(folder, 'rules.json'));
    const source = `const tracer = require('@opentelemetry/api').trace.getTracer('app');
      console.log(tracer.enabled());
      const timer = setInterval(() => tracer.enabled() || (console.log(false), clearInterval(timer)), 10);`;
    const env = { TRACEGATE_RULES_FILE: path.join(folder, 'rules.json'), OTEL_TRACES_EXPORTER: 'console' };
    const apps = [launchTraced(source, { env }), launchTraced(source, { env, kind: 'cjs' })];
    for (const app of apps) await app.printed(/true/);
    publish('..v2', OFF);
    fs.rmSync(path.join(folder, '..v1'), { recursive: true });
    for (const app of apps)
      assert.deepEqual(await app.ended, { code: 0, signal: null, stdout: 'true\nfalse\n', stderr: '' });
  });
});
