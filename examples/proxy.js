// A gateway in front of two services that cannot trace themselves. It makes their spans for them, so that one process
// shows as three services. It prints the trace, and with OTEL_EXPORTER_OTLP_ENDPOINT sends it there too.
const http = require('node:http');
const { setTimeout: sleep } = require('node:timers/promises');
const { SpanKind } = require('@opentelemetry/api');
const { BatchSpanProcessor, ConsoleSpanExporter, OtlpExporter, TracerProvider } = require('tracegate');

async function runGateway(exporters) {
  const spanProcessors = exporters.map((exporter) => new BatchSpanProcessor({ exporter }));
  const provider = new TracerProvider({ serviceName: 'gateway', spanProcessors });
  const tracer = provider.getTracer('gateway', '1.0.0', { attributes: { 'component.role': 'edge' } });
  const database = provider.getTracer('db-driver', '8.11.0');

  const forward = (name, operation) =>
    tracer.span(`call ${name}`, { kind: SpanKind.CLIENT, remoteService: name }, () => {
      const service = { name, attributes: { 'service.namespace': 'legacy' } };
      // What starts beneath this span belongs to that service too, whichever library starts it.
      return tracer.span(operation, { kind: SpanKind.SERVER, service }, () => database.span('UPDATE', () => sleep(3)));
    });

  const server = http.createServer(({ url, method, headers }, response) => {
    tracer.runInRootSpan({ name: 'POST /orders', url, method, headers }, async (root) => {
      await forward('billing', 'charge card');
      await forward('shipping', 'book courier');
      root.end();
      response.end();
    });
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  await fetch(`http://127.0.0.1:${server.address().port}/orders`, { method: 'POST' });
  server.close();
  await provider.shutdown();
}

module.exports = { runGateway };

if (require.main === module) {
  runGateway([new ConsoleSpanExporter(), ...(process.env.OTEL_EXPORTER_OTLP_ENDPOINT ? [new OtlpExporter()] : [])]);
}
