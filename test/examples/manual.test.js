const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { NodeTracerProvider } = require('tracegate');
const { ROOT, assertWarnings, setUp, tempFolder } = require('../support');
const { createApp, launch } = require('../support/app');
const { startCollector } = require('../support/collector');
const { compile } = require('../support/compile');

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...fs.readdirSync(path.join(ROOT, 'doc')).map((name) => `doc/${name}`),
].filter((name) => name.endsWith('.md'));
const read = (page) => fs.readFileSync(path.join(ROOT, page), 'utf8');

describe('the manual', () => {
  for (const page of PAGES) {
    for (const [index, [, language, isAfter, code]] of [
      ...read(page).matchAll(/^```(js|ts)( after)?\n([^]*?)^```/gm),
    ].entries()) {
      it(`${page}: example ${index + 1} runs, and prints what it says`, async () => {
        const collector = await startCollector();
        const folder = createApp({ [`example.${language}`]: code }, ['pino']);
        if (language === 'ts')
          fs.writeFileSync(path.join(folder, 'example.js'), compile(path.join(folder, 'example.ts')));
        const env = { OTEL_EXPORTER_ZIPKIN_ENDPOINT: collector.origin };
        const { code: exitCode, stdout, stderr } = await launch(folder, ['example.js'], { collector, env }).ended;
        assert.deepEqual([exitCode, stderr], [0, '']);
        for (const [, expected] of code.matchAll(/\/\/ prints (.*)/g)) assert.ok(stdout.includes(expected), stdout);
        if (isAfter) {
          const span = collector.spans.find(({ name }) => name === 'work');
          assert.equal(span.resource?.['service.name'] ?? span.localEndpoint.serviceName, 'checkout');
        }
      });
    }

    it(`${page}: its links lead somewhere`, () => {
      for (const [link, file, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)) {
        const target = read(file ? path.join(path.dirname(page), file) : page);
        const anchors = [...target.matchAll(/^#+ (.*)/gm)].map(([, title]) => title.toLowerCase().replaceAll(' ', '-'));
        assert.ok(!anchor || anchors.includes(anchor), link);
      }
    });
  }

  it('has a rules file that is read', () => {
    const rulesFile = path.join(tempFolder(), 'rules.json');
    fs.writeFileSync(rulesFile, /```json\n([^]*?)```/.exec(read('doc/operating.md'))[1]);
    assert.equal(setUp({ rulesFile }, NodeTracerProvider).provider.explain({ url: '/Probe/1' }).rule, 'ignoreUrls');
    assertWarnings();
  });
});
