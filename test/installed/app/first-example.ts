import { TracerProvider, BatchSpanProcessor, OtlpExporter } from 'tracegate';

const provider = new TracerProvider({
  serviceName: 'checkout',
  disabledLibraries: ['@opentelemetry/instrumentation-fs', 'orm-tracing@<2.1'],
  policy: {
    ignoreUrls: ['/healthz'],
    ignoreMethods: ['OPTIONS'],
    contextHeaderBehavior: 'end-to-end',
    maxTracesPerSecond: 10,
  },
  spanProcessors: [new BatchSpanProcessor({ exporter: new OtlpExporter() })],
});
provider.register();

const header = '00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01';
const tracer = provider.getTracer('lib', '1.0');
tracer.runInRootSpan({ name: 'GET /cart', url: '/cart', method: 'GET', traceContext: header }, (root) => {
  const child = tracer.createChildSpan({ name: 'load cart' });
  child.endSpan();
  root.endSpan();
});
provider.libraries.disable('lib');
tracer.startSpan('not recorded').end();
