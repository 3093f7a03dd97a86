// Traced by hand with runInRootSpan, as a service that switches from the Cloud Trace agent might be.
const http = require('node:http');
const { setTimeout: sleep } = require('node:timers/promises');
const { TracerProvider } = require('tracegate');
const { serve, spanProcessors } = require('./report');

const provider = new TracerProvider({ serviceName: 'inventory', spanProcessors });
provider.register();
const tracer = provider.getTracer('stock', '1.4.0');

const server = http.createServer(({ url, method, headers }, response) => {
  tracer.runInRootSpan({ name: 'GET /stock/:item', url, method, traceContext: headers.traceparent }, async (root) => {
    const child = tracer.createChildSpan({ name: 'count shelves' });
    await sleep(5);
    child.endSpan();
    root.endSpan();
    if (url.endsWith('/tea')) response.end('12');
    else response.writeHead(404).end('no stock');
  });
});

serve(server, provider);
