import type { IncomingHttpHeaders } from 'node:http';
import { SpanStatusCode, type Context, type TextMapGetter } from '@opentelemetry/api';
import { SAMPLED_FLAG } from '../../context/caller';
import { EMPTY_CONTEXT, withSpan } from '../../context/context';
import { extractHeaders } from '../../propagation/active-propagator';
import { responseTraceContext } from '../../propagation/any-format';
import { CLOUD_TRACE_HEADER, parseCloudTrace } from '../../propagation/cloud-trace';
import { nodeHeadersGetter, type HeaderCarrier } from '../../propagation/headers';
import type { ReadableSpan, Span } from '../../spans/types';
import { comingSpan } from '../../support/coming-span';
import { ATTR } from '../../support/semconv';
import { errorText, readProperty, toText } from '../../support/text';
import { wantsOutcome } from '../../tracing/parents';
import { keptAnswer, mayAnswerKept } from '../../tracing/server-timing';
import { Arrival, schemeOf, type IncomingRequest } from './arrival';
import { serverDuration } from './durations';
import { reportFault } from './emitters';
import { spanNameFor, type HttpLibrary } from './http-library';
import { RoutedRequest, textAttribute } from './routed-request';

/** A failure that no error stands behind, so there is no exception to record. */
export class Mishap {
  constructor(
    readonly code: string,
    readonly message: string,
  ) {}
}

export const CONNECTION_LOST = new Mishap('ECONNRESET', 'the connection closed before the response was complete');

function errorTypeOf(statusCode: number | undefined, failure: unknown): string | undefined {
  if (failure === undefined) return statusCode !== undefined && statusCode >= 500 ? String(statusCode) : undefined;
  const code = readProperty(failure, 'code');
  return typeof code === 'string' ? code : toText(readProperty(failure, 'name') ?? '_OTHER');
}

/** Leaves alone whatever the application has said of the failure itself. */
export function recordServerError(span: Span, errorType: string | undefined, cause: unknown): void {
  if (!span.isRecording()) return void span.setStatus({ code: SpanStatusCode.ERROR });
  const { events, status } = span as Span & ReadableSpan;
  const message = cause === undefined ? undefined : errorText(cause);
  const isRecorded = events.some(({ attributes }) => attributes?.[ATTR.EXCEPTION_MESSAGE] === message);
  if (cause !== undefined && !(cause instanceof Mishap) && !isRecorded) span.recordException(cause as Error);
  if (errorType !== undefined && !textAttribute(span, ATTR.ERROR_TYPE)) span.setAttribute(ATTR.ERROR_TYPE, errorType);
  if (!status.message) span.setStatus({ code: SpanStatusCode.ERROR, message });
}

/** The server span and the duration of one request, in any version of HTTP. */
export class ServedRequest extends RoutedRequest {
  readonly span: Span;
  readonly context: Context;
  private readonly cloudTraceReply: string | undefined;
  private readonly mayAnswerKept: boolean;
  private readonly stopwatch = serverDuration.start();
  private readonly arrival: Arrival;
  private readonly method: string;
  private readonly scheme: string | undefined;
  private readonly httpVersion: string | undefined;

  constructor(
    protected readonly library: HttpLibrary,
    request: IncomingRequest,
    headers: HeaderCarrier = request.headers,
    getter: TextMapGetter<HeaderCarrier> = nodeHeadersGetter,
  ) {
    super();
    // Never the active context: a connection that is kept alive may still carry an earlier request's.
    const incoming = extractHeaders(EMPTY_CONTEXT, headers, getter);
    this.arrival = new Arrival(
      library,
      request,
      getter === nodeHeadersGetter ? (headers as IncomingHttpHeaders) : undefined,
    );
    this.method = library.methodAttribute(request.method ?? '');
    this.scheme = this.stopwatch && schemeOf(library, request);
    this.httpVersion = request.httpVersion;
    this.span = library.tracer.startSpan(spanNameFor(this.method), this.arrival, incoming);
    this.context = withSpan(this.asMetadataIn(incoming), this.span);
    this.wantsRoute = this.stopwatch !== undefined || wantsOutcome(this.span);
    const cloudTrace = getter.get(headers, CLOUD_TRACE_HEADER);
    this.cloudTraceReply = cloudTrace === undefined ? undefined : this.replyTo(cloudTrace);
    this.mayAnswerKept = mayAnswerKept(this.span);
  }

  get needsHead(): boolean {
    return this.addsToHead || (comingSpan.announce !== undefined && this.span.isRecording());
  }

  beforeHead(): void {
    if (this.span.isRecording()) comingSpan.announce?.();
  }

  /** False for most requests. */
  get addsToHead(): boolean {
    return this.mayAnswerKept || this.cloudTraceReply !== undefined;
  }

  /** Call it as the head is written. The lines go beside the application's own. */
  headLines(statusCode: number, hasHeader: (name: string) => boolean): [name: string, value: string][] {
    const lines: [string, string][] = [];
    try {
      const { cloudTraceReply } = this;
      if (cloudTraceReply && !hasHeader(CLOUD_TRACE_HEADER)) lines.push([CLOUD_TRACE_HEADER, cloudTraceReply]);
      const kept = this.mayAnswerKept ? keptAnswer(this.span, statusCode) : undefined;
      if (kept) lines.push(['server-timing', kept]);
    } catch (error) {
      reportFault(error);
    }
    return lines;
  }

  /** `statusCode` is undefined if none was sent, and `failure` if the response was complete. */
  end(statusCode: number | undefined, failure?: unknown): void {
    if (this.isEnded) return;
    const { span, thrown } = this;
    this.release();
    const errorType = errorTypeOf(statusCode, failure);
    if (wantsOutcome(span)) {
      this.nameSpan();
      if (statusCode !== undefined) span.setAttribute(ATTR.HTTP_RESPONSE_STATUS_CODE, statusCode);
      if (errorType !== undefined) recordServerError(span, errorType, thrown ?? failure);
    }
    span.end();
    this.stopwatch?.stop(
      {
        [ATTR.HTTP_REQUEST_METHOD]: this.method,
        [ATTR.URL_SCHEME]: this.scheme,
        [ATTR.NETWORK_PROTOCOL_VERSION]: this.httpVersion,
        [ATTR.HTTP_ROUTE]: this.knownRoute(),
        [ATTR.HTTP_RESPONSE_STATUS_CODE]: statusCode,
        [ATTR.ERROR_TYPE]: errorType,
      },
      this.context,
    );
  }

  protected override release(): void {
    super.release();
    this.arrival.release();
  }

  /** What to answer a caller that sent `x-cloud-trace-context`. */
  private replyTo(cloudTrace: string | string[]): string | undefined {
    if (!parseCloudTrace(cloudTrace) || !this.library.tracer.enabled()) return undefined;
    const isSampled = this.span.isRecording() && (this.span.spanContext().traceFlags & SAMPLED_FLAG) !== 0;
    return responseTraceContext(cloudTrace, isSampled) as string;
  }

  private nameSpan(): void {
    const span = this.span as Span & ReadableSpan;
    const route = this.recordedRoute();
    if (route === undefined) return;
    span.setAttribute(ATTR.HTTP_ROUTE, route);
    const plainName = spanNameFor(this.method);
    // A name that the application gave stands.
    if (span.name === plainName) span.updateName(`${plainName} ${route}`);
  }
}
