import type { IncomingHttpHeaders } from 'node:http';
import type { Socket } from 'node:net';
import { SpanKind, createContextKey, defaultTextMapGetter, type Attributes, type Context } from '@opentelemetry/api';
import { EMPTY_CONTEXT, withSpan } from '../../context/context';
import { pathAndQueryOf } from '../../policy/ignore-rules';
import { extractHeaders } from '../../propagation/active-propagator';
import { responseTraceContext } from '../../propagation/any-format';
import { CLOUD_TRACE_HEADER, parseCloudTrace } from '../../propagation/cloud-trace';
import { RecordingSpan } from '../../spans/recording-span';
import type { Span } from '../../spans/types';
import { ATTR } from '../../support/semconv';
import type { StartOptions } from '../../tracing/pipeline';
import type { Watcher } from './emitters';
import { readForwarded } from './forwarded';
import { OTHER_METHOD, recordFailure, recordStatusCode, spanNameFor, type HttpLibrary } from './http-library';
import { defaultPort, escapeRawBytes, parseAuthority } from './urls';

/** Shared by description with `@opentelemetry/core`. */
const RPC_METADATA_KEY = createContextKey('OpenTelemetry SDK Context Key RPC_METADATA');

export const CONNECTION_LOST = {
  code: 'ECONNRESET',
  message: 'the connection closed before the response was complete',
};
const LISTENER_THREW = { code: '_OTHER', message: 'the request listener threw' };

export interface IncomingRequest {
  readonly method?: string;
  readonly url?: string;
  readonly headers: IncomingHttpHeaders;
  readonly httpVersion: string;
  readonly socket: Socket | undefined;
}

function attributesOf(library: HttpLibrary, request: IncomingRequest, method: string): Attributes {
  const { headers, socket, url = '' } = request;
  const forwarded = library.options.trustForwardedHeaders ? readForwarded(headers) : undefined;
  const scheme = forwarded?.scheme ?? ((socket as { encrypted?: boolean } | undefined)?.encrypted ? 'https' : 'http');
  const authority = forwarded?.authority ?? parseAuthority(headers[':authority'] ?? headers.host);
  const target = request.method === 'CONNECT' && !url.startsWith('/') ? '' : escapeRawBytes(pathAndQueryOf(url));
  const question = target.indexOf('?');
  const peerAddress = socket?.remoteAddress;
  return {
    [ATTR.HTTP_REQUEST_METHOD]: method,
    [ATTR.HTTP_REQUEST_METHOD_ORIGINAL]: method === OTHER_METHOD ? request.method : undefined,
    [ATTR.URL_PATH]: question < 0 ? target : target.slice(0, question),
    [ATTR.URL_QUERY]: question < 0 ? undefined : library.redactQuery(target.slice(question + 1)),
    [ATTR.URL_SCHEME]: scheme,
    [ATTR.SERVER_ADDRESS]: authority?.address,
    [ATTR.SERVER_PORT]: authority && (authority.port ?? defaultPort(scheme)),
    [ATTR.CLIENT_ADDRESS]: forwarded?.clientAddress ?? peerAddress,
    [ATTR.NETWORK_PEER_ADDRESS]: peerAddress,
    [ATTR.NETWORK_PEER_PORT]: socket?.remotePort,
    [ATTR.NETWORK_PROTOCOL_VERSION]: request.httpVersion,
    [ATTR.USER_AGENT_ORIGINAL]: headers['user-agent'],
  };
}

/** The server span of one request, in any version of HTTP. It is also the RPC metadata that official code expects. */
export class ServedRequest implements Watcher {
  readonly type = 'http';
  readonly span: Span;
  readonly context: Context;
  /** Set by an official instrumentation. */
  route: string | undefined = undefined;
  /** Set by the route namers that are built in. */
  ownRoute: string | undefined = undefined;
  /** Whatever the namer of the application's framework needs between its calls. */
  routeState: unknown = undefined;
  isEnded = false;
  private readonly name: string;

  constructor(
    protected readonly library: HttpLibrary,
    request: IncomingRequest,
  ) {
    // Never the active context: a connection that is kept alive may still carry an earlier request's.
    const incoming = extractHeaders(EMPTY_CONTEXT, request.headers, defaultTextMapGetter);
    const method = library.methodAttribute(request.method ?? '');
    const options: StartOptions = {
      kind: SpanKind.SERVER,
      attributes: attributesOf(library, request, method),
      url: request.url,
      method: request.method,
    };
    this.name = spanNameFor(method);
    this.span = library.tracer.startSpan(this.name, options, incoming);
    this.context = withSpan(incoming.setValue(RPC_METADATA_KEY, this), this.span);
  }

  /** What to answer a caller that sent `x-cloud-trace-context`. */
  cloudTraceReply(headers: IncomingHttpHeaders): string | undefined {
    const incoming = headers[CLOUD_TRACE_HEADER];
    if (incoming === undefined || !parseCloudTrace(incoming) || !this.library.tracer.enabled()) return undefined;
    return responseTraceContext(incoming, this.span.isRecording()) as string;
  }

  /** The process may be about to crash, and this is the span that will be looked for. */
  endAfterThrow(): void {
    this.end(undefined, LISTENER_THREW);
  }

  end(statusCode: number | undefined, failure?: unknown): void {
    if (this.isEnded) return;
    this.isEnded = true;
    const { span } = this;
    if (span instanceof RecordingSpan) {
      const route = this.ownRoute ?? this.route;
      if (route) {
        span.setAttribute(ATTR.HTTP_ROUTE, route);
        // A name that the application gave stands.
        if (span.name === this.name) span.updateName(`${this.name} ${route}`);
      }
      if (statusCode !== undefined) recordStatusCode(span, statusCode, 500);
      if (failure) recordFailure(span, failure);
    }
    span.end();
  }
}
