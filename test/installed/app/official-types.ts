// Only compiled: each official part fits ours, and ours fit theirs.
import { trace, type Tracer as ApiTracer } from '@opentelemetry/api';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import * as official from '@opentelemetry/sdk-trace';
import * as tracegate from 'tracegate';
import 'tracegate/register';
import { Monitor } from 'tracegate/decorators';

const plugin: tracegate.Plugin = [
  { versions: '1.x', patch: (widget: { spin(): void }, tracer) => tracer.span('spin', widget.spin) },
  { intercept: (make: () => number) => () => make() + 1 },
];

export const tracer: ApiTracer = tracegate.start({
  resource: resourceFromAttributes({ team: 'a' }),
  sampler: new official.ParentBasedSampler({ root: new tracegate.AlwaysOnSampler() }),
  idGenerator: new official.RandomIdGenerator(),
  propagator: new W3CTraceContextPropagator(),
  instrumentations: [new HttpInstrumentation()],
  plugins: {
    express: { enabled: false },
    http: { requestHook: (span) => span.setAttribute('a', 1) },
    widget: plugin,
    mine: { path: './mine' },
  },
  spanProcessors: [
    new official.BatchSpanProcessor({ exporter: new tracegate.OtlpExporter() }),
    new tracegate.BatchSpanProcessor({ exporter: new OTLPTraceExporter() }),
    new tracegate.SimpleSpanProcessor(new official.InMemorySpanExporter()),
  ],
});

export const theirs = new official.TracerProvider({
  sampler: new tracegate.TraceIdRatioBasedSampler(0.5),
  idGenerator: new tracegate.Random64BitIdGenerator(),
  spanProcessors: [new tracegate.BatchSpanProcessor(new tracegate.ZipkinExporter())],
});
export const spans: official.ReadableSpan[] = new tracegate.InMemorySpanExporter().getFinishedSpans();
trace.setGlobalTracerProvider(new tracegate.TracerProvider({ resource: { a: 1 } }));

@Monitor()
export class Shop {}
