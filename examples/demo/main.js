// Starts two services in processes of their own, sends them real requests, and prints the traces that cross both.
const { fork } = require('node:child_process');
const { once } = require('node:events');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { ConsoleSpanExporter } = require('tracegate');

const withDashboard = process.argv.includes('--dashboard');
const spans = [];

async function startService(name, env) {
  const child = fork(path.join(__dirname, name), { env: { ...process.env, ...env } });
  child.on('exit', (code) => code && process.exit(code));
  const [{ port, dashboardUrl }] = await once(child, 'message');
  const ask = async (message) => {
    child.send(message);
    const [answer] = await once(child, 'message');
    for (const span of answer.spans) spans.push({ ...span, spanContext: () => span.context });
    return answer;
  };
  return { origin: `http://127.0.0.1:${port}`, dashboardUrl, ask, stop: () => child.disconnect() };
}

async function main() {
  const inventory = await startService('inventory.js');
  const storefront = await startService('storefront.js', {
    INVENTORY_URL: inventory.origin,
    ...(withDashboard && { TRACEGATE_DASHBOARD_PORT: process.env.TRACEGATE_DASHBOARD_PORT ?? '0' }),
  });
  const waterfall = new ConsoleSpanExporter();

  /** Requests a path, and gives the spans that both services made for it. */
  async function visit(url) {
    await (await fetch(storefront.origin + url)).text();
    await sleep(50);
    await Promise.all([storefront, inventory].map((service) => service.ask({})));
    return spans.splice(0);
  }

  console.log('1. A request crosses both services. Note how much of it is noisy-orm.\n');
  waterfall.export(await visit('/cart'), () => {});

  const health = await visit('/healthz');
  const { why } = await storefront.ask({ explain: '/healthz' });
  console.log(`2. A health check makes ${health.length} spans, because ${why.reason}.\n`);

  console.log("3. provider.libraries.disable('noisy-orm'), live. The next trace is whole without it.\n");
  await storefront.ask({ disable: 'noisy-orm' });
  waterfall.export(await visit('/cart'), () => {});

  if (withDashboard) {
    await storefront.ask({ reset: true });
    console.log(
      `4. noisy-orm is on again. Switch it off yourself, and press Ctrl-C to end:\n\n   ${storefront.dashboardUrl}\n`,
    );
    for (let round = 1; ; round++) {
      await visit(round % 3 === 0 ? '/healthz' : round % 4 === 0 ? '/cart?item=saffron' : '/cart');
      await sleep(200);
    }
  }
  storefront.stop();
  inventory.stop();
}

main();
