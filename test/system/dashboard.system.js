const assert = require('node:assert/strict');
const { NodeTracerProvider } = require('tracegate');
const { cleanups, family, setUp, until } = require('../support');
const { launchBrowser } = require('../support/browser');

describe('the dashboard in Chromium', () => {
  let browser;
  before(async () => (browser = await launchBrowser()));
  after(() => browser.close());

  async function visit(options, pageOptions) {
    const traced = setUp({ dashboard: { port: 0 }, ...options }, NodeTracerProvider);
    const url = await traced.provider.dashboardUrl();
    const page = await browser.newPage(pageOptions);
    cleanups.push(() => page.close());
    const problems = [];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    page.on('request', (request) => request.url().startsWith(new URL(url).origin) || problems.push(request.url()));
    await page.goto(url);
    return { ...traced, page, problems };
  }

  it('switches a library off by keyboard: its spans stop, and traces stay whole', async () => {
    const { provider, tracer, exporter, spans, page, problems } = await visit();
    const orm = provider.getTracer('orm', '2.0');
    const nextTrace = () => {
      exporter.reset();
      tracer.span('request', () => orm.span('hydrate', () => tracer.span('query', () => {})));
      return family(spans());
    };
    assert.deepEqual(nextTrace(), ['hydrate < request', 'query < hydrate', 'request']);
    await page.locator('#waterfall').getByText('hydrate').first().waitFor();

    const toggle = page.getByRole('switch', { name: 'orm@2.0' });
    await toggle.waitFor();
    await until(
      async () => (
        await page.keyboard.press('Tab'),
        (await page.locator(':focus[aria-label="orm@2.0"]').count()) === 1
      ),
    );
    await page.keyboard.press('Space');
    await page.getByText('off by orm@2.0 (live)').waitFor();
    assert.deepEqual([await toggle.isChecked(), nextTrace()], [false, ['query < request', 'request']]);
    await until(async () => (await page.locator('#waterfall summary').count()) === 2);

    await page.getByRole('button', { name: 'Undo switches' }).click();
    await until(() => orm.enabled());
    assert.deepEqual(problems, []);
  });

  it('shows what a span says as text, with its attributes and error', async () => {
    const { provider, page, problems } = await visit({ serviceName: '<u>shop</u>' });
    const markup = '<img src=x onerror=alert(1)>';
    provider
      .getTracer(markup)
      .startSpan(markup, { attributes: { [markup]: markup } })
      .setStatus({ code: 2, message: `failed ${markup}` })
      .end();
    await page.locator('#waterfall summary').click();
    await page.getByText(`failed ${markup}`).waitFor();
    assert.equal(await page.locator('#waterfall dd').last().textContent(), markup);
    assert.deepEqual([await page.locator('img, u').count(), problems], [0, []]);
  });

  it('explains a request, and says when the process is gone', async () => {
    const { provider, page } = await visit({ policy: { ignoreUrls: ['/healthz'] } });
    await page.getByLabel('URL').fill('/healthz');
    await page.keyboard.press('Enter');
    await page.getByText("the URL matches '/healthz' in ignoreUrls").waitFor();
    await page.getByText('Healthy').waitFor();
    await provider.shutdown();
    await page.getByText('Not connected').waitFor();
  });

  it('follows the dark scheme, and fits a narrow window', async () => {
    const { page } = await visit({}, { colorScheme: 'dark', viewport: { width: 400, height: 800 } });
    await page.getByRole('switch').waitFor();
    assert.deepEqual(
      await page.evaluate('[getComputedStyle(document.body).backgroundColor, document.documentElement.scrollWidth]'),
      ['rgb(15, 18, 24)', 400],
    );
  });
});
