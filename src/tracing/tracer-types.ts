import type * as api from '@opentelemetry/api';
import type { TraceContext } from '../context/caller';
import type { IncomingTraceContext } from '../propagation/any-format';
import type { HeaderCarrier } from '../propagation/headers';
import type { ChildSpanOptions, Span, SpanOptions, SpanType } from '../spans/types';
import { ATTR } from '../support/semconv';

/** The Cloud Trace agent's label keys, holding today's semantic-convention names. */
export const LABELS = Object.freeze({
  HTTP_METHOD_LABEL_KEY: ATTR.HTTP_REQUEST_METHOD,
  HTTP_URL_LABEL_KEY: ATTR.URL_FULL,
  HTTP_RESPONSE_CODE_LABEL_KEY: ATTR.HTTP_RESPONSE_STATUS_CODE,
  HTTP_RESPONSE_SIZE_LABEL_KEY: 'http.response.body.size',
  HTTP_SOURCE_IP: ATTR.CLIENT_ADDRESS,
  ERROR_DETAILS_NAME: ATTR.ERROR_TYPE,
  ERROR_DETAILS_MESSAGE: ATTR.EXCEPTION_MESSAGE,
  STACK_TRACE_DETAILS_KEY: ATTR.CODE_STACKTRACE,
  AGENT_DATA: ATTR.TELEMETRY_SDK_NAME,
  GAE_MODULE_NAME: 'faas.name',
  GAE_MODULE_VERSION: 'faas.version',
  GAE_VERSION: ATTR.SERVICE_VERSION,
  GCE_HOSTNAME: 'host.name',
  GCE_INSTANCE_ID: 'host.id',
} as const);

/** The Cloud Trace agent's constants, for plugins that read them. tracegate does not apply the three limits. */
export const CONSTANTS = Object.freeze({
  TRACE_CONTEXT_HEADER_NAME: 'x-cloud-trace-context',
  TRACE_CONTEXT_GRPC_METADATA_NAME: 'grpc-trace-bin',
  TRACE_AGENT_REQUEST_HEADER: 'x-cloud-trace-agent-request',
  TRACE_OPTIONS_TRACE_ENABLED: 1,
  TRACE_SERVICE_SPAN_NAME_LIMIT: 127,
  TRACE_SERVICE_LABEL_KEY_LIMIT: 127,
  TRACE_SERVICE_LABEL_VALUE_LIMIT: 16383,
} as const);

export interface TracerOptions {
  schemaUrl?: string;
  /** Describes the component. Exported with the instrumentation scope. */
  attributes?: api.Attributes;
}

export interface RootSpanOptions extends ChildSpanOptions {
  url?: string;
  method?: string;
  /** A `traceparent`, `x-cloud-trace-context` or `b3` value, or `{ traceId, spanId, options }`. */
  traceContext?: IncomingTraceContext;
  /** Read by the propagator. */
  headers?: HeaderCarrier;
}

/** An OpenTelemetry tracer that also has the Cloud Trace agent's calls. Both styles mix in one trace. */
export interface Tracer extends api.Tracer {
  readonly spanTypes: typeof SpanType;
  readonly labels: typeof LABELS;
  readonly constants: typeof CONSTANTS;

  /** False while nothing that this tracer starts can be exported, so that a library can skip its work. */
  enabled(): boolean;

  startSpan(name: string, options?: SpanOptions, context?: api.Context): Span;
  startActiveSpan<F extends (span: Span) => unknown>(name: string, fn: F): ReturnType<F>;
  startActiveSpan<F extends (span: Span) => unknown>(name: string, options: SpanOptions, fn: F): ReturnType<F>;
  startActiveSpan<F extends (span: Span) => unknown>(
    name: string,
    options: SpanOptions,
    context: api.Context,
    fn: F,
  ): ReturnType<F>;

  /** Runs `fn` in a span that ends when `fn` returns or its promise settles. Errors are recorded and rethrown. */
  span<T>(name: string, fn: (span: Span) => T): T;
  span<T>(name: string, options: SpanOptions | undefined, fn: (span: Span) => T): T;

  /** Calls `fn` once, synchronously, with a new local root active. The caller ends the span. */
  runInRootSpan<T>(options: RootSpanOptions, fn: (span: Span) => T): T;
  /** A child of the active span. */
  createChildSpan(options?: ChildSpanOptions): Span;

  getCurrentRootSpan(): Span;
  /** The active trace id, or null outside a trace. */
  getCurrentContextId(): string | null;
  /** The active span's `traceparent`, or an empty string outside a trace. */
  getTraceString(): string;
  /** The header to send back, in the form that came in. Empty if none came. */
  getResponseTraceContext(incoming: string | readonly string[] | null | undefined, isTraced: boolean): string;
  getResponseTraceContext(incoming: IncomingTraceContext, isTraced: boolean): string | TraceContext;
  isRealSpan(span: api.Span): boolean;

  /** Returns a function that runs `fn` in the context that is active now. */
  wrap<F extends (...args: never[]) => unknown>(fn: F): F;
  /** Makes an emitter call its listeners in the context that is active now. */
  wrapEmitter(emitter: { emit(...args: never[]): unknown }): void;
  enhancedDatabaseReportingEnabled(): boolean;
}
